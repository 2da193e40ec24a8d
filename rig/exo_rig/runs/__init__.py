"""What can be made of a log afterwards: a replay, and a trial to train on."""
