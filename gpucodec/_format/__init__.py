"""The .gpc format as data: transforms, geometry, maps and the container. See docs/format.md."""
