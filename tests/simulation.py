"""Runs of the device's own loop on the virtual clock, as one table."""

from unittest import mock

from exo_rig.virtual import world
from exo_rig.virtual.clock.run import wear

_STAND_S = 0.1  # enough for the guard to confirm the pose


def worn(bundle, scene, orders, seconds=None):
    """Each logged signal, each truth of the wearer, each `<joint>_true_nm`, and the faults' messages as `fault`."""
    with mock.patch.object(world, "STAND_S", _STAND_S):
        log, trace = wear(bundle, scene, orders, seconds or (scene.walk and scene.walk[-1][0] - 0.5))
    true_nm = {f"{joint}_true_nm": trace[f"{joint}_torque_nm"] for joint in log.joints}
    fault = " ".join(each["message"] for each in log.faults)
    return dict(zip(log.signals, log.rows.T, strict=True)) | trace | true_nm | {"fault": fault}
