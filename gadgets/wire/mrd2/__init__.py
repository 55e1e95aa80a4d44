"""MRD 2 in its binary form. A stream is read by the schema that it carries, since releases differ in theirs."""
