"""What a data set holds, and the mistakes that labs commonly make in one."""

from exo_training.data.check.report import check_data_set, report_text

__all__ = ["check_data_set", "report_text"]
