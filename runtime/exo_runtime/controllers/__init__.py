"""The built-in control laws, by the `type` that chooses each in a device file."""

BUILT_IN = {
    "ankle": "exo_runtime.controllers.ankle:Ankle",
    "impedance": "exo_runtime.controllers.impedance:Impedance",
    "knee": "exo_runtime.controllers.knee:Knee",
    "moment": "exo_runtime.controllers.moment:Moment",
    "spline": "exo_runtime.controllers.spline:Spline",
    "spring": "exo_runtime.controllers.spring:Spring",
    "zero": "exo_runtime.controllers.zero:Zero",
}
