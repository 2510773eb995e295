"""Simulation studies and power, on this machine's cores or on a cluster."""

from llt_core.analysis.studies.cluster import cluster
from llt_core.analysis.studies.power import Plan, plan_from
from llt_core.analysis.studies.scenario import Scenario, Schedule
from llt_core.analysis.studies.study import Candidate, Study
from llt_core.analysis.studies.truth import Truth
from llt_core.analysis.studies.workers import Workers

__all__ = ["Candidate", "Plan", "Scenario", "Schedule", "Study", "Truth", "Workers", "cluster", "plan_from"]
