"""The values of the setting `input.orientation`."""

Orientation = str
