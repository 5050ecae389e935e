"""Tests a surgeon's plan, a resection cavity or a straight path, against a result folder."""

from pipeline.planning.check import check_resection, check_trajectory
from pipeline.planning.outcome import Clearance, PlanCheck

__all__ = ["Clearance", "PlanCheck", "check_resection", "check_trajectory"]
