"""python -m benchmarks.papers [arsoniadis] [hamdouche] [lotfifard] [large]"""

import sys

from benchmarks.papers import arsoniadis, hamdouche, large, lotfifard

PAPERS = {"arsoniadis": arsoniadis, "hamdouche": hamdouche, "lotfifard": lotfifard, "large": large}

if unknown := set(sys.argv[1:]) - set(PAPERS):
    sys.exit(f"unknown paper {', '.join(sorted(unknown))}; use {', '.join(PAPERS)}")
for name in sys.argv[1:] or PAPERS:
    PAPERS[name].main()
