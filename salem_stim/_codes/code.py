"""The public face of a code that is made of stim layers."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import stim

from salem_core import CircuitNoise
from salem_core._circuits import INJECT, LAYERS, PREPARE, READOUT_LAYER, WAIT, LayeredCode, LayerSource
from salem_core._execution import check_count, check_positive, check_probability, key_of, released_digest
from salem_stim._classifiers import CLASSIFIERS
from salem_stim._codes.blocks import CodeBlocks
from salem_stim._codes.model import layer_model
from salem_stim._codes.rotated import RotatedPatch
from salem_stim._codes.validation import IMAGES, check_flows, check_instructions, check_operators, circuit_distance
from salem_stim._inputs import bounded_circuit, exact_text

if TYPE_CHECKING:
    import cirq

MAX_SURFACE_DISTANCE = 15

# Two noiseless rounds spare a layer about as many failures as this many noisy ones cause, for each unit of distance.
_PADDING_PER_DISTANCE = 0.3
_DEFAULT_SECONDS = 400.0
# It is part of the key on disk. Raise it when a change to a decoder or to the sampler makes stored samples stale.
_REVISION = 1
# Stored characterizations have this in their fingerprints.
_FIRST_RELEASE = "0.2.0"


class StimCode(LayeredCode):
    """A code of any size with one logical qubit in a block, for ``SalemEstimator`` and ``encode``.

    You give one noiseless circuit for each operation. A layer is that operation in the middle of ``rounds`` rounds,
    with noise, detectors and observables added. Each layer is sampled once, and the samples are kept on disk.

    Args:
        name: What results and messages call it.
        stabilizers: Independent generators, on the first qubits of a block, with qubit 0 leftmost.
        logical_x, logical_z: The two logical operators.
        layers: Stim circuits or their texts. ``"prepare"`` resets the data so that the logical Z is +1, ``"wait"`` is
            one round of syndrome extraction, and ``"readout"`` measures the logical Z. The others are needed only if
            they are used: ``"h"``, ``"s"``, ``"cx"``, whose target block follows its control, and ``"inject"``, which
            makes a magic state with one T gate, written ``S[T]``. A qubit that nothing touches between two ticks waits.
            A Cirq circuit on line qubits is converted, with a tick after each moment.
        distance: The circuit distance of every layer but the injection.
        rounds: Those of a layer; by default the distance.
        padding: Further rounds for a layer that is sampled alone, to make up for its noiseless ends. By default it is
            0.3 times the distance.
        magic_error: The probability of a Z error on a magic state from a factory or from cultivation, which then takes
            the place of the injection.
        postselect: The stabilizers, by index, that must be quiet in an injection and in the round after it. By default
            they are all of them.
        classifier: A name from ``CLASSIFIERS``. By default it is the strongest that is affordable.
        seconds: Roughly the most that sampling the layers of one circuit may take, on one core.
        seed: Fixes the samples. Runs with the same seed share them, and so share that part of their error.
        check_distance: Whether stim is to search each layer for a logical error of fewer faults than ``distance``.

    Attributes:
        name, distance, rounds, magic_error: As given. They cannot be changed.

    Raises:
        ValueError: If the operators are no code, or a circuit lacks a flow, has one with the wrong sign, or has a lower
            distance. The message names the layer and the operator.

    >>> layers = {"prepare": "R 0 1", "wait": "R 2\\nCX 0 2 1 2\\nM 2", "readout": "M 0 1"}
    >>> StimCode("pair", ["ZZ"], "XX", "ZI", layers, distance=1)
    <StimCode pair: distance 1, 3 qubits in a block>
    """

    def __init__(
        self,
        name: str,
        stabilizers: Sequence[str | stim.PauliString],
        logical_x: str | stim.PauliString,
        logical_z: str | stim.PauliString,
        layers: "Mapping[str, stim.Circuit | cirq.AbstractCircuit | str]",
        *,
        distance: int,
        rounds: int | None = None,
        padding: int | None = None,
        magic_error: float | None = None,
        postselect: Iterable[int] | None = None,
        classifier: str = "auto",
        seconds: float = _DEFAULT_SECONDS,
        seed: int = 0,
        check_distance: bool = True,
    ) -> None:
        self.name, self.distance = str(name), check_count("distance", distance)
        self.rounds = check_count("rounds", distance if rounds is None else rounds)
        self.magic_error = None if magic_error is None else check_probability("magic_error", magic_error)
        if (self.magic_error or 0) >= 0.5:
            raise ValueError(f"magic_error must be below 0.5, at which a state has no magic left, not {magic_error}")
        if classifier not in CLASSIFIERS:
            raise ValueError(f"classifier must be one of {', '.join(CLASSIFIERS)}, not {classifier!r}")
        self._classifier, self._seconds = classifier, check_positive("seconds", seconds)
        self._seed = check_count("seed", seed, 0)
        padding = check_count("padding", round(_PADDING_PER_DISTANCE * distance) if padding is None else padding, 0)
        watched = frozenset(range(len(stabilizers)) if postselect is None else postselect)
        if not watched <= set(range(len(stabilizers))):
            raise ValueError(f"postselect must list stabilizers by their index, from 0 to {len(stabilizers) - 1}")

        _check_one_logical_qubit(logical_x=logical_x, logical_z=logical_z)
        circuits = _read_circuits(self.name, layers)
        operators = [stim.PauliString(each) for each in (*stabilizers, logical_z, logical_x)]
        size = max(*map(len, operators), *(each.num_qubits for layer, each in circuits.items() if layer != "cx"))
        if "cx" in circuits and circuits["cx"].num_qubits > 2 * size:
            raise ValueError(f"the layer 'cx' of {name} reaches past its two blocks, of {size} qubits each")
        operators = [each + stim.PauliString(size - len(each)) for each in operators]
        check_operators(self.name, operators[:-2], operators[-2:])
        self._blocks = CodeBlocks(self.name, operators[:-2], operators[-2:], circuits, self.rounds, padding, watched)
        for layer in circuits:
            check_flows(self._blocks, layer)
        for layer in circuits if check_distance else ():
            if layer != INJECT and (found := circuit_distance(self._blocks, layer)) < distance:
                raise ValueError(
                    f"in the layer {layer!r} of {name}, {found} faults cause an undetected logical error, so its "
                    f"distance is not {distance}: reorder its gates or add flags, or give distance={found}"
                )

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("name", "distance", "rounds", "magic_error") and name in vars(self):
            raise AttributeError(f"a code's {name} cannot be changed, since results are kept for it: make a new code")
        super().__setattr__(name, value)

    @property
    def block_size(self) -> int:
        """The physical qubits of one block, ancillas included."""
        return len(self._blocks.logicals[0])

    def circuit(self, layer: str, noise: CircuitNoise) -> stim.Circuit:
        """A layer as it is sampled: between noiseless rounds, with its noise, detectors and observables.

        Args:
            layer: One of the code's, or ``"teleport"``: a CX onto a magic state's block, and that block's readout.
            noise: The same on all qubits.

        Returns:
            The circuit. Its observables are flipped by a logical X and by a logical Z on each block that is left, and
            the last by a wrong outcome, if there is one. In an injection, a CX onto one more qubit stands for the T.

        Raises:
            ValueError: If the code has no such layer, or the noise is set for single qubits.
        """
        return self._circuit(layer, noise)[0]

    def _circuit(self, layer: str, noise: CircuitNoise) -> tuple[stim.Circuit, tuple[int, ...]]:
        """With its post-selected detectors."""
        if layer not in LAYERS:
            raise ValueError(f"layer must be one of {', '.join(LAYERS)}, not {layer!r}")
        if not noise._is_uniform:
            raise ValueError(f"all blocks of {self.name} share their samples, so noise cannot be set for single qubits")
        if layer == INJECT and self.magic_error is not None:
            observables = "OBSERVABLE_INCLUDE(0) Z0\nOBSERVABLE_INCLUDE(1) X0"
            return stim.Circuit(f"{observables}\nZ_ERROR({self.magic_error}) 0\n{observables}"), ()
        writer = self._blocks.alone(layer, noise)
        return writer.circuit(), tuple(writer.postselected)

    def _source(self, layer: str, noise: CircuitNoise) -> LayerSource:
        circuit, postselected = self._circuit(layer, noise)
        settings = self._classifier, self._seed, _REVISION
        cache_key = key_of(exact_text(circuit), postselected, settings, version("salem-qec"), stim.__version__)
        # Stim's text rounds probabilities, so they enter once more.
        rates = sorted({rate for each in circuit for rate in each.gate_args_copy()})
        key = released_digest(str(circuit), rates, postselected, (*settings, _FIRST_RELEASE, stim.__version__))
        build = partial(layer_model, circuit, postselected, self._classifier)
        return LayerSource(f"{self.name}, {layer}", key, cache_key, self._seconds, build)

    def __repr__(self) -> str:
        return f"<StimCode {self.name}: distance {self.distance}, {self.block_size} qubits in a block>"


@lru_cache(maxsize=32)
def surface_code(distance: int, *, magic_error: float | None = None, **options: Any) -> StimCode:
    """The rotated surface code, with transversal H and CX, a fold-transversal S, and hook injection for T gates.

    A round needs only a square lattice. The gates need qubits that can move, as atoms and ions do: CX pairs the data of
    two blocks, S pairs mirror images within one, and H turns its patch by a quarter.

    Args:
        distance: An odd number from 3 to 15. ``SalemEstimator`` knows those from 5 on by name, as in ``"surface-7"``.
        magic_error: The probability of a Z error on a magic state from a factory or from cultivation. By default the
            states are injected, with post-selection.
        options: ``rounds``, ``padding``, ``classifier``, ``seconds`` or ``seed``, as in ``StimCode``. The
            classifier is by default correlated matching, with its gap.

    Returns:
        The code, with 2 d^2 - 1 qubits in a block.

    Raises:
        ValueError: If the distance is even or out of range, or an option is.

    >>> surface_code(5)
    <StimCode surface-5: distance 5, 49 qubits in a block>
    """
    if check_count("distance", distance, 3) % 2 == 0:
        raise ValueError(
            f"the surface code's distance must be odd, not {distance}: use {distance - 1} or {distance + 1}"
        )
    if distance > MAX_SURFACE_DISTANCE:
        raise ValueError(
            f"the surface code is sampled at a distance of at most {MAX_SURFACE_DISTANCE}, not {distance}: "
            "salem plan and plan_distance extrapolate to larger ones"
        )
    patch = RotatedPatch(distance)
    name = f"surface-{distance}" if distance > 3 else "layered surface-3"
    operators = patch.stabilizers, patch.logical_x, patch.logical_z
    # The tests search these circuits for their distance, which takes long in large patches.
    settings = {"postselect": patch.watched, "classifier": "correlated", "check_distance": False, **options}
    return StimCode(name, *operators, patch.layers(), distance=distance, magic_error=magic_error, **settings)


def _check_one_logical_qubit(**operators: object) -> None:
    """Stim takes a list of letters for one operator."""
    for argument, operator in operators.items():
        if isinstance(operator, list | tuple) and any(
            isinstance(each, str | stim.PauliString) and len(each) > 1 for each in operator
        ):
            raise ValueError(
                f"a StimCode holds one logical qubit only, so {argument} is one Pauli string, not a list of "
                f"{len(operator)}: make each other logical qubit's Z a stabilizer, or use code_from_stabilizers for a "
                "small code"
            )


def _read_circuits(
    name: str, layers: "Mapping[str, stim.Circuit | cirq.AbstractCircuit | str]"
) -> dict[str, stim.Circuit]:
    if unknown := [layer for layer in layers if layer not in IMAGES]:
        raise ValueError(f"{name} has a layer {unknown[0]!r}, but the layers are {', '.join(IMAGES)}")
    if missing := [layer for layer in (PREPARE, WAIT, READOUT_LAYER) if layer not in layers]:
        raise ValueError(f"{name} needs the layer {missing[0]!r}")
    # The round comes first, as the other layers are checked together with it.
    given = {WAIT: layers[WAIT], **layers}
    circuits = {layer: bounded_circuit(each).flattened() for layer, each in given.items()}
    for layer, circuit in circuits.items():
        check_instructions(name, layer, circuit)
    return circuits
