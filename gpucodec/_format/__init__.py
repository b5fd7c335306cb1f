"""The .gpc format as data: transforms, geometry, maps, fields and CRCs. See docs/format.md."""
