"""The compiled core of the search. Nothing here is trusted: the audit checks what it finds."""
