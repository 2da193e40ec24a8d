"""Recordings: tables, trials and data sets. Nothing here imports torch."""

from exo_training.data.data_set import DataSet, Subject, TrialEntry, read_data_set
from exo_training.data.tables import Table, read_table
from exo_training.data.trial import Trial, read_trial

__all__ = ["DataSet", "Subject", "Table", "Trial", "TrialEntry", "read_data_set", "read_table", "read_trial"]
