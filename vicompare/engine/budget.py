"""What a fit in this process has spent, against what MCMC would. It counts, so seeds repeat."""

from dataclasses import dataclass

from vicompare.engine.density import Density

MCMC_GRADIENTS = 100_000  # about the fewest that 4 chains of 2,000 take on dozens of parameters


@dataclass
class Budget:
    density: Density
    method: str
    advice: str  # after the word "Try"
    weight: float = 1  # an evaluation and the method's work on it, in gradients
    mcmc: float = MCMC_GRADIENTS  # or more, once the method knows the posterior
    warned: bool = False

    @property
    def spent(self) -> int:
        return sum(self.density.evaluations.values())

    def expect(self, evaluations: float) -> None:
        """Tell the user, once and in advance, when the fit may cost more than MCMC."""
        total = self.spent + round(evaluations)
        if not self.warned and total * self.weight > self.mcmc:
            self.warned = True
            self.density.problem.warn(
                f"{self.method} will evaluate this program {total:,} times or more, and may cost "
                f"more than MCMC. Try {self.advice}."
            )
