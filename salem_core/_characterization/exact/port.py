"""A measuring gadget whose syndromes are grouped into classes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from salem_core._algebra import Bools, Floats, Ints, walsh
from salem_core._characterization.exact.transition import check_tensor
from salem_core._circuits import Check
from salem_core._execution import memoize


@dataclass(frozen=True, eq=False)
class Port:
    """A block's measuring gadget, with its syndromes grouped into classes. Class 0 holds syndrome 0.

    Attributes:
        classes: The class of each syndrome.
        spectrum: The transition tensor, as [class, character, input, output].
        signs: [character, input]: the character of the logical bits in the coset of each correctable input.
        rejected: For each class, whether it ends the shot.
    """

    classes: Ints
    spectrum: Floats
    signs: Floats
    rejected: Bools

    def merged(self, groups: Ints, reject_last: bool = False) -> "Port":
        """The port in which class k has become ``groups[k]``."""
        count = int(groups.max()) + 1
        rejected = np.zeros(count, dtype=bool)
        rejected[-1] = reject_last and count > 1
        return Port(groups[self.classes].astype(np.int32), sum_groups(self.spectrum, groups), self.signs, rejected)

    @cached_property
    def response(self) -> Floats:
        """The spectrum summed over outputs, as [character, class, Fourier index of the input]."""
        return self.response_to(np.ones((1, self.spectrum.shape[3])))

    def response_to(self, emphasis: Floats) -> Floats:
        """As ``response``, with the outputs weighted by emphasis[class, output]."""
        totals = (self.spectrum @ emphasis[:, None, :, None])[..., 0] * self.signs
        return np.ascontiguousarray(walsh(totals).swapaxes(0, 1) / totals.shape[-1])


@memoize(lambda port: port.spectrum.nbytes)
def finest_port(check: Check) -> Port:
    """A class for each syndrome, or each summary, that can occur."""
    tensor = check_tensor(check)
    classes = np.zeros(len(check.recoveries), dtype=np.int32)
    classes[tensor.syndromes] = np.arange(len(tensor.syndromes))
    if check.summary:
        groups = np.unique(check.summary, return_inverse=True)[1]
        of_group = np.zeros(groups.max() + 1, dtype=np.int32)
        of_group[groups[tensor.syndromes]] = classes[tensor.syndromes]
        classes = of_group[groups]
    signs = correctable_signs(check)[np.arange(1 << check.logical_bits) & check.label_mask]
    return Port(classes, tensor._spectrum, signs, np.zeros(len(tensor.syndromes), dtype=bool))


def correctable_signs(check: Check) -> Floats:
    logical = np.array(check.correctable) >> check.stabilizer_bits
    return 1.0 - 2.0 * (np.bitwise_count(np.arange(1 << check.logical_bits)[:, None] & logical) & 1)


def sum_groups(values: Floats, groups: Ints) -> Floats:
    """Adds up the rows of each group."""
    members = csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    return (members @ values.reshape(len(groups), -1)).reshape(-1, *values.shape[1:])
