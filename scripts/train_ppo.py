"""Train PPO on a prior of five Gaussian arms, then compare it with IAT2 and Uniform on fresh instances.

Needs the extra `rl`. docs/rl.md says how to get the CPU build of torch.
"""

import argparse
import time
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from agents import IAT2, Policy, Uniform
from bai_gym import benchmark
from bai_gym.wrappers import VectorFeatures

ARMS, WIDTH = 5, 32
PAY = 15.0  # about what the progress reward gives for a unit of GLLR
STEPS = 2_500_000


def task(n_arms: int) -> dict[str, Any]:
    """The prior and δ."""
    return {"prior": {"n_arms": n_arms, "low": 0.0, "high": 2.0, "min_gap": 0.2}, "delta": 0.01}


def layers(inputs: int) -> nn.Module:
    """A small perceptron with one output."""
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))


class ArmNetwork(nn.Module):
    """One perceptron scores every arm, from inputs that mean the same for any number of arms."""

    latent_dim_pi = latent_dim_vf = 1

    def __init__(self) -> None:
        super().__init__()
        self.actor, self.critic = layers(10), layers(10)

    def inputs(self, features: torch.Tensor) -> torch.Tensor:
        """Episodes × arms × 10, from ranked features."""
        _, root, gap, progress, nearness = features[:, :-3].unflatten(1, (5, -1)).unbind(1)
        log_count, first = -2 * root.log(), torch.zeros_like(root)
        first[:, 0] = 1
        excess = -torch.where(nearness > 0, nearness, 1).log()
        overall = features[:, -3:-2].expand_as(root), 4 * features[:, -2:-1].expand_as(root) - 2
        own = log_count / 3 - 1, log_count - log_count[:, :1], root, gap, progress, nearness, excess, first
        return torch.stack([*own, *overall], 2)

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        inputs = self.inputs(features)
        return self.actor(inputs).squeeze(2), self.critic(inputs.mean(1))

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.actor(self.inputs(features)).squeeze(2)

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.critic(self.inputs(features).mean(1))


class ArmPolicy(ActorCriticPolicy):
    """The arms' scores are the actions' logits. ``any_arms`` lets ``Policy`` use it on another number of arms."""

    any_arms = True

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = ArmNetwork()

    def _build(self, lr_schedule: Any) -> None:
        self.ortho_init = False
        super()._build(lr_schedule)
        self.action_net = self.value_net = nn.Identity()
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)


def potential(features: np.ndarray) -> np.ndarray:
    """What is paid for besides the GLLR, which alone lets a policy starve every arm but the closest two.

    One term turns the least index into a soft minimum over the rivals. The other is a bonus for counts, steep at first:
    an arm that leads by a lucky sample tends to fall back when it is pulled, and a short-sighted policy would shun it.
    """
    _, root, _, _, nearness = np.split(features[:, :-3].astype(float), 5, axis=1)
    excess = 1 / np.where(nearness > 0, nearness, 1)[:, 1:] - 1
    bonus = 0.1 * np.log(root**-2) - 2 * root**2  # root is 1/√(1 + count)
    return PAY * (bonus.sum(axis=1) - np.log(np.exp(-excess).sum(axis=1)))


class Training(VecEnv):
    """The native vector environment behind Stable-Baselines3's interface, with ``potential`` in the reward."""

    def __init__(self, count: int) -> None:
        options: dict[str, Any] = task(ARMS) | {"reward": "progress", "max_samples": 5000, "autoreset_mode": "SameStep"}
        self.envs = VectorFeatures(gym.make_vec("BAI-v0", count, **options), ranked=True)
        super().__init__(count, self.envs.single_observation_space, self.envs.single_action_space)

    def reset(self) -> np.ndarray:
        self.features = self.envs.reset(seed=self._seeds[0] * self.num_envs)[0]
        return self.features

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> tuple[Any, ...]:
        before = potential(self.features)
        # Long runs gain little a pull but make most of the mean, so a gain counts as the root of the run's length.
        weight = 0.05 + 0.16 * self.features[:, -1] / (1 - self.features[:, -1])
        self.features, rewards, terminated, truncated, info = self.envs.step(self.actions)
        last, infos = self.features.copy(), [dict[str, Any]()] * self.num_envs
        for i in np.flatnonzero(terminated | truncated):
            last[i] = info["final_obs"][i]
            infos[i] = {"terminal_observation": last[i], "TimeLimit.truncated": truncated[i]}
        gain = rewards + 1 + potential(last) - before
        return self.features, gain * weight, terminated | truncated, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs, name)] * self.num_envs

    def env_is_wrapped(self, wrapper: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs

    def set_attr(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("the environments are not separate objects")

    env_method = set_attr


class Deadline(BaseCallback):
    """Ends training after a time."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self.end = time.monotonic() + seconds

    def _on_step(self) -> bool:
        return time.monotonic() < self.end


def train(steps: int, minutes: float, seed: int) -> PPO:
    """A pull's worth shows in the potential at once, so a short horizon is enough."""
    model = PPO(
        ArmPolicy,
        Training(1024),
        learning_rate=lambda left: 3e-3 * left,
        n_steps=32,
        batch_size=4096,
        n_epochs=2,
        gamma=0.8,
        gae_lambda=0.3,
        ent_coef=0.002,
        seed=seed,
        device="cpu",
    )
    return model.learn(steps, Deadline(60 * minutes))


def main() -> None:
    """Train, and print the comparison."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--minutes", type=float, default=9.5, help="stop training after this long at the latest")
    parser.add_argument("--runs", type=int, default=20_000, help="fresh instances to compare on")
    parser.add_argument("--arms", type=int, nargs="+", default=[ARMS], help="compare with these numbers of arms")
    parser.add_argument("--seed", type=int, default=0, help="of the training; the instances are always the same")
    parser.add_argument("--save", metavar="FILE", help="keep the model")
    args = parser.parse_args()
    torch.set_num_threads(1)
    started = time.process_time()
    model = train(args.steps, args.minutes, args.seed)
    print(f"Trained for {model.num_timesteps:,} steps in {time.process_time() - started:.0f} s of CPU.", flush=True)
    if args.save:
        model.save(args.save)
    for n_arms in args.arms:
        env = gym.make("BAI-v0", **task(n_arms), max_samples=50_000)
        results = benchmark(env, {"ppo": Policy(model), "iat2": IAT2(), "uniform": Uniform()}, args.runs)
        ppo, iat2 = results["ppo"].samples, results["iat2"].samples
        reach = 1.96 * (ppo - iat2).std() / len(ppo) ** 0.5 / iat2.mean()
        print(f"\n{results}\n")
        print(f"PPO against IAT2, truncated runs counted: {ppo.mean() / iat2.mean() - 1:+.1%} ± {reach:.1%}")
        print(f"Longest runs: {ppo.max():,} against {iat2.max():,}", flush=True)


if __name__ == "__main__":
    main()
