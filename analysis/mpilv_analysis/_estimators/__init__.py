"""The estimators that `mpilv_analysis` exports, and the streaming they share."""
