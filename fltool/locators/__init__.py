"""The fault-location methods, which turn an Event into candidate locations and their probabilities.

A method is a module with two functions. Neither reads a file or prints.

    obstacle(site, event) -> str | None      why the method can't be used on this event, or None

    locate(site, event, settings) -> Finding
"""

from fltool.locators.methods import METHODS

__all__ = ["METHODS"]
