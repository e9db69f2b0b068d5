"""Methods for problems with linear constraints beyond the set."""
