"""Flows, their sources and queues, churn, and the timeline of loads."""
