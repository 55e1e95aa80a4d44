"""The stage that removes interference and scanner faults, and says what it did."""
