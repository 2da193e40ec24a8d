"""The one place that knows the C interface. It mirrors `block_table.h`, `bindings.c`, `network.h` and `exo_wire.h`."""

import platform
import struct
from functools import cache, partial
from pathlib import Path
from typing import Any

import cffi

from exo_runtime.errors import InputError

_DECLARATIONS = """
typedef struct {
    size_t state_bytes;
    int32_t input_bits, output_bits, parameter_bits[3];
    void (*init)(void *);
    void (*reset)(void *);
    int32_t (*step)(void *, int32_t);
    bool (*set)(void *, const int32_t *, int32_t);
} exo_block;
typedef struct { const exo_block *block; void *state; double counts_per_input, output_per_count; } exo_instance;
const exo_block *exo_find_block(const char *);
double exo_step_si(const exo_instance *, double);
typedef struct { const exo_instance *instance; int32_t source; double gain; int32_t less; } exo_stage;
void exo_run_stages(const exo_stage *, int32_t, double *, int32_t);

typedef struct { void *state; const void *weights; const float *inputs; float *outputs; } exo_engine;
typedef struct { size_t inputs, outputs, state_bytes, weight_bytes; } exo_sizes;
typedef struct { const char *name; void (*step)(const exo_engine *); } exo_kernel;
exo_sizes exo_network_sizes(void);
exo_kernel exo_usable_kernel(int);
void exo_read_weights(const void *);

typedef struct { const uint8_t *steady; double zero_rad; } exo_motor;
typedef struct { int32_t places[3]; double matrix[9]; } exo_turn;
typedef struct { int32_t turn_count; exo_turn turns[2]; double own[6], heard_s[2]; bool clipped[2]; } exo_feed;
typedef struct {
    double *values; exo_motor *motors; exo_feed *feeds; double *commands_nm; uint8_t *out; double now_s; bool behind;
} exo_wire;
int32_t exo_sift(exo_wire *, int32_t, int32_t, const char *, int32_t, double);
int32_t exo_command(exo_wire *, int32_t, int32_t);
bool exo_hear_text(exo_wire *, int32_t, const char *, int32_t, double);
"""
_ALIASES = {"amd64": "x86_64", "arm64": "aarch64"}
_NARROW = {"x86_64": "i686", "aarch64": "armv7l"}


@cache
def ffi() -> Any:
    interface = cffi.FFI()
    interface.cdef(_DECLARATIONS)
    return interface


def bind(function: Any, argument: Any, *owned: object) -> Any:
    """A call that runs no Python at all. It holds `owned`, what it points into, since it may outlive its maker."""
    call = partial(function, argument)
    vars(call)["owned"] = owned
    return call


def open_library(path: Path) -> Any:
    """The library is closed when the result is collected, so whatever points into it must hold it."""
    return ffi().dlopen(str(path.resolve()), ffi().RTLD_NOW | ffi().RTLD_LOCAL)


def this_platform() -> str:
    """Such as `linux-aarch64`. It describes the process: Raspberry Pi OS may run 32-bit on a 64-bit kernel."""
    machine = platform.machine().lower()
    machine = _ALIASES.get(machine, machine)
    if struct.calcsize("P") == 4:
        machine = _NARROW.get(machine, machine)
    return f"{platform.system().lower()}-{machine}"


def check_platform(folder: Path, built_for: str) -> None:
    """Within a platform, a library needs only the base instructions; it finds the wider ones at run time."""
    here = this_platform()
    if built_for != here:
        fix = "with `--target aarch64`" if here == "linux-aarch64" else "on a machine like this, with `--target host`"
        raise InputError(f"{folder} was built for {built_for}, but this computer is {here}; export it again {fix}")
