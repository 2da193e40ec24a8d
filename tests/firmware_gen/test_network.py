import platform
import shutil
from dataclasses import replace

import numpy as np
import pytest

from exo_firmware import build_firmware
from exo_runtime.errors import InputError
from exo_training import stream_estimates, torch_estimates
from tests.firmware_gen.programs import PI, SANITISED, compile_program, needs_aarch64, run_network
from tests.networks import INPUTS, random_model

# Widths on and off the panels and tiles, with and without a skip convolution.
CASES = {
    "relu": (random_model((80, 80, 112), 5).network, 32),
    "elu": (random_model((7, 33), 2, "elu", inputs=INPUTS[:1]).network, 32),
    "gelu": (random_model((25, 20), 3, "gelu", layer_norm=True).network, 16),
    "swish": (random_model((16,), 1, "swish").network, 32),
}
TOLERANCE = {32: 2e-5, 16: 2e-3}


def noise(network, steps=120):
    normal = np.random.default_rng(1).standard_normal((2, steps, network.input_count), np.float32)
    return network.center + network.scale * normal


@pytest.fixture(scope="module")
def built(load):
    return {name: load(network=network, weight_bits=bits) for name, (network, bits) in CASES.items()}


@pytest.mark.parametrize("case", CASES)
def test_every_kernel_equals_pytorch_from_the_first_sample(built, case):
    network, bits = CASES[case]
    for kernel in built[case].kernels:
        engine = built[case].engine(kernel)
        # An odd length, so that the reset comes between a layer's two turns; the loud run reaches the tails.
        for loudness in (1, 50):
            inputs = loudness * noise(network, 121)
            expected, found = torch_estimates(network, inputs), stream_estimates(engine, network, inputs)
            np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCE[bits] * loudness, err_msg=kernel)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_non_finite_input_gives_nan_on_its_leg_until_it_leaves_the_window(built, case, bad):
    network = CASES[case][0]
    inputs = noise(network, network.window_steps + 8)
    inputs[1, 3, -1] = bad
    expected = np.zeros((inputs.shape[1], 2, 2), bool)
    expected[3 : 3 + network.window_steps, 1] = True
    for kernel in built[case].kernels:
        engine, found = built[case].engine(kernel), []
        for sample in inputs.transpose(1, 0, 2):
            engine.inputs[:] = sample
            engine.step()
            found.append(np.isnan(engine.outputs))
        assert (np.array(found) == expected).all(), kernel


def test_a_step_leaves_denormals_working_for_its_caller(built):
    built["relu"].engine().step()
    assert float(np.finfo(np.float64).tiny) / 4 > 0


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it emulates other x86-64 CPUs")
@pytest.mark.skipif(not shutil.which("qemu-x86_64"), reason="run: sudo apt install qemu-user")
def test_one_library_runs_on_older_cpus(built):
    network, inputs = CASES["gelu"][0], noise(CASES["gelu"][0], 20)
    program = compile_program("run_network.c", built["gelu"].folder)
    for cpu, expected_kernel in (("qemu64", "portable"), ("SandyBridge", "portable"), ("Haswell", "avx2")):
        found, kernel = run_network(program, inputs, ("qemu-x86_64", "-cpu", cpu))
        assert kernel == expected_kernel
        np.testing.assert_allclose(found, torch_estimates(network, inputs), rtol=0, atol=TOLERANCE[16])


def test_the_kernel_is_plain_c99_and_clean_under_the_sanitisers(built, tmp_path):
    network, folder = CASES["elu"][0], built["elu"].folder
    (tmp_path / "choose.c").write_text(
        '#include "tcn_kernel.c"\n'
        'exo_kernel exo_usable_kernel(int index) { (void)index; return (exo_kernel){"plain", tcn_step_portable}; }\n'
        "void exo_read_weights(const void *weights) { tcn_read_portable(weights); }\n"
    )
    program = compile_program("run_network.c", folder, tmp_path / "choose.c", "-DTCN_PLAIN_C", *SANITISED)
    found, _ = run_network(program, noise(network))
    np.testing.assert_allclose(found, torch_estimates(network, noise(network)), rtol=0, atol=TOLERANCE[32])


@needs_aarch64
def test_neon_equals_pytorch_and_keeps_nan(tmp_path):
    network = random_model((48, 20), 3, "gelu", layer_norm=True).network
    build_firmware(tmp_path, network=network, target="aarch64")
    inputs = noise(network, 40)
    inputs[0, 10, 0] = np.nan
    found, kernel = run_network(compile_program("run_network.c", tmp_path, target="aarch64"), inputs, PI)
    assert kernel == "neon"
    np.testing.assert_allclose(found, torch_estimates(network, inputs), rtol=0, atol=TOLERANCE[32])


def test_a_network_that_c_cannot_trust_is_refused(tmp_path):
    network = random_model().network
    block = network.blocks[1]
    far = replace(block, conv1=replace(block.conv1, dilation=10**9))
    with pytest.raises(InputError, match="cannot follow 8 channels"):
        build_firmware(tmp_path, network=replace(network, head=CASES["relu"][0].head))
    with pytest.raises(InputError, match="limits in C"):
        build_firmware(tmp_path, network=replace(network, blocks=(network.blocks[0], far)))
    with pytest.raises(InputError, match="choose 32 or 16"):
        build_firmware(tmp_path, network=network, weight_bits=8)
