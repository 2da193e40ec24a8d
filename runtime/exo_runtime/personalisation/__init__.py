"""Human-in-the-loop optimisation, beside the control loop. In names here, a `law` is one parameter set."""

from typing import TYPE_CHECKING

from exo_runtime.contracts.public import on_first_use

if TYPE_CHECKING:
    from exo_runtime.personalisation.bayes import Bayes as Bayes
    from exo_runtime.personalisation.evolution import Evolution as Evolution
    from exo_runtime.personalisation.profile import Profile as Profile
    from exo_runtime.personalisation.profile import load_profile as load_profile
    from exo_runtime.personalisation.region import Region as Region

_MODULES = {
    "Bayes": "bayes",
    "Evolution": "evolution",
    "Profile": "profile",
    "Region": "region",
    "load_profile": "profile",
}
__getattr__ = on_first_use(__name__, _MODULES)
