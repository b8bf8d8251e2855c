"""IEEE 13 put on the earth, and results written by hand."""

from datetime import datetime, timedelta

from fltool import Candidate, Result, Span
from fltool.reports.pages.archive_index import Listing, feeder_part, write_index

FOOT_M = 0.3048
# UTM zone 33's northing at 45 N on its middle meridian: the meridian's arc of 4,984,944.38 m on WGS 84, times 0.9996.
NORTHING_M = 4_982_950.40
# The trunk runs 4000 ft south, and the lateral 500 ft east.
FEET = {"rg60": (0, 0), "632": (0, -2000), "670": (0, -2667), "671": (0, -4000), "692": (0, -4000), "675": (500, -4000)}


def on_utm_grid(model, poles=False):
    """Place the model on a UTM grid. With `poles`, add a pole every 100 ft of the first line."""
    rows = [f"{bus},{500_000 + x * FOOT_M},{NORTHING_M + y * FOOT_M}" for bus, (x, y) in FEET.items()]
    (model / "buscoords.csv").write_text("\n".join(["bus,x,y", *rows]))
    (model / "crs.txt").write_text("EPSG:32633\n")
    if poles:
        rows = [f"P-{number},650632,{100 * number},ft" for number in range(21)]
        (model / "structures.csv").write_text("\n".join(["name,line,distance,units", *rows]))
    return model


def row_of(day, zone, fault_type="AG", ending="self_cleared"):
    """Return a row as `batch` passes it to the reports. The candidate is in the middle of the zone's first span."""
    line, start, end = zone[0]
    time = (datetime(2026, 1, 1) + timedelta(days=day)).isoformat(timespec="milliseconds")
    result = Result(
        time,
        time,
        ("a.cfg",),
        "located",
        fault_type=fault_type,
        candidates=(Candidate(1, line, "", "", (start + end) / 2, 100.0, None, 0.4),),
        search_zone=tuple(Span(*span) for span in zone),
        search_zone_m=300.0,
        distance_from="rg60",
        ending=ending,
    )
    return result.to_dict() | {"feeder": "ieee13", "page": None, "later_shots": []}


def write_list(rows, sites, path):
    """Write an archive's page of rows that are in order of time, and return its text."""
    parts = {name: feeder_part([row for row in rows if row["feeder"] == name], site) for name, site in sites.items()}
    write_index(lambda newest: iter(rows[:: -1 if newest else 1]), parts, Listing({"located": len(rows)}), path)
    return path.read_text()
