"""The figures of `mmw-gym reproduce`: the paper's four, and two that go beyond it."""

from mmw_gym._studies.paper import detection, pilots, tracking
from mmw_gym._studies.paper.plan import Plan

PLANS: dict[str, Plan] = {
    "snr": tracking.SNR,
    "levels": tracking.LEVELS,
    "drift": tracking.DRIFT,
    "detection": detection.RUN,
    "roc": detection.ROC,
    "pilots": pilots.PILOTS,
}
