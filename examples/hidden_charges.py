"""Recovers hidden charges from forces alone, by training. It needs `pip install ".[torch]" matplotlib`."""

import sys

import matplotlib.pyplot as plt
import torch
from pme_rs.torch import Electrostatics
from torch import Tensor

ATOMS, FRAMES = 64, 8
torch.manual_seed(1)
electrostatics = Electrostatics(units="ev-angstrom", tol=1e-4)

# A batch of shaken lattices in different cells.
cells = 12 * (torch.eye(3) + 0.05 * torch.randn(FRAMES, 3, 3))
sites = torch.cartesian_prod(*[torch.arange(4.0)] * 3)
positions = ((sites + 0.5 * torch.rand(FRAMES, ATOMS, 3)) / 4 @ cells).reshape(-1, 3).requires_grad_()
batch = torch.arange(FRAMES).repeat_interleave(ATOMS)


def forces(charges: Tensor) -> Tensor:
    energies = electrostatics(positions, charges.repeat(FRAMES), cells, batch=batch)
    return -torch.autograd.grad(energies.sum(), positions, create_graph=True)[0]


signs = 1 - 2 * (sites.sum(1) % 2)
hidden = signs * (0.2 + 0.8 * torch.rand(ATOMS))
labels = forces(hidden).detach() + 0.01 * torch.randn_like(positions)

# Forces cannot tell q from -q, so the first guess has the right signs.
learned = (0.1 * signs).requires_grad_()
optimizer, losses = torch.optim.Adam([learned], lr=0.05), []
for _ in range(150):
    optimizer.zero_grad()
    loss = (forces(learned) - labels).square().mean()
    loss.backward()
    optimizer.step()
    losses.append(loss.item() ** 0.5)
print(f"The largest error of a charge is {(learned - hidden).abs().max():.4f} e.")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
left.semilogy(losses)
left.axhline(0.01, color="grey", linestyle=":", label="noise in the labels")
left.set(xlabel="Training step", ylabel="rms force error, eV/Å")
left.legend()
right.axline((0, 0), slope=1, color="grey", linewidth=0.8)
right.plot(hidden, learned.detach(), "o", markersize=4)
right.set(xlabel="Hidden charge, e", ylabel="Learned charge, e")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "hidden-charges.png", dpi=110)
