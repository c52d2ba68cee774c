"""Byzantine users: what they send (`kinds`), and who they are in a run (`adversary`)."""
