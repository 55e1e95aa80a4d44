"""The values of the setting `clean`."""

Clean = bool
