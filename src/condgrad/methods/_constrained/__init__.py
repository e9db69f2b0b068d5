"""Methods for problems with linear constraints beyond the set."""

__all__: list[str] = []
