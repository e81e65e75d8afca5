"""The release number, which every Result and document names."""

__version__ = "0.2.0"
