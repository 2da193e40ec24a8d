"""The built-in control laws, by the `type` that chooses each in a device file."""

BUILT_IN = {
    "moment": "exo_runtime.controllers.moment:Moment",
    "spring": "exo_runtime.controllers.spring:Spring",
}
