"""What the newest counts will become: a model of the reporting delay, learned from earlier revisions."""
