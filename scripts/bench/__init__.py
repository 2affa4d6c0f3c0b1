"""`make bench`: ENS beside its peers, in one run. docs/speed.md gives the method."""
