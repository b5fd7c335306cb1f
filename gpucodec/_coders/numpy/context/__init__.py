"""MSPECK with its decisions modelled and range coded. docs/format-context.md is the specification."""
