"""Recordings: tables, trials and data sets. Nothing here imports torch."""

from exo_training.data.data_set import read_data_set, read_trial
from exo_training.data.entries import DataSet, TrialEntry
from exo_training.data.subjects import Subject
from exo_training.data.tables import Table, read_table
from exo_training.data.trial import Trial

__all__ = ["DataSet", "Subject", "Table", "Trial", "TrialEntry", "read_data_set", "read_table", "read_trial"]
