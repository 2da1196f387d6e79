"""Linear arms stated plainly, on the user's own features, with NumPy's least squares."""

import numpy as np


def all_largest(values):
    return np.flatnonzero(values >= values.max() - 1e-9 * abs(values.max())).tolist()


def first_largest(values):
    return all_largest(values)[0]


class Fit:
    """The fit of an observation whose pulled arms span features of full rank."""

    def __init__(self, features, obs, sigma=1.0, epsilon=0.0, sign=1.0):
        self.features, self.counts = features, obs["counts"]
        root = np.sqrt(self.counts) / sigma
        self.theta = np.linalg.lstsq(root[:, None] * features, root * obs["means"], rcond=None)[0]
        self.gram = (features.T * root**2) @ features
        self.inverse, self.means = np.linalg.inv(self.gram), features @ self.theta
        self.variances = np.einsum("ij,jk,ik->i", features, self.inverse, features)
        self.leader, self.sigma = first_largest(sign * self.means), sigma
        self.differences = features[self.leader] - features
        self.rivals = np.flatnonzero(self.differences.any(axis=1))
        self.gaps = sign * self.differences @ self.theta + epsilon
        self.pair_variances = np.einsum("ij,jk,ik->i", self.differences, self.inverse, self.differences)
        self.indexes = np.full(len(features), np.inf)
        self.indexes[self.rivals] = self.gaps[self.rivals] ** 2 / (2 * self.pair_variances[self.rivals])

    def greedy(self, rival):
        """The arms that tie for the best next pull, found by trying each."""
        y, after = self.differences[rival], [self.gram + np.outer(x, x) / self.sigma**2 for x in self.features]
        gains = self.pair_variances[rival] - np.array([y @ np.linalg.solve(gram, y) for gram in after])
        return all_largest(gains)

    def is_proven(self, delta):
        """Whether each rival passes at some scale of the prior."""
        size, passed = self.features.shape[1], np.zeros(len(self.rivals), bool)
        y = self.differences[self.rivals]
        for j in range(12):
            prior = size * 4**j * self.features.T @ self.features / len(self.features) / self.sigma**2
            spread = np.einsum("ij,jk,ik->i", y, self.inverse + self.inverse @ prior @ self.inverse, y)
            price = 0.5 * np.linalg.slogdet(np.eye(size) + np.linalg.solve(prior, self.gram))[1]
            passed |= self.gaps[self.rivals] ** 2 / (2 * spread) > np.log((j + 1) * (j + 2) / delta) + price
        return passed.all()


def greedy_top_two(fit):
    variances = fit.variances / fit.sigma**2
    if variances.max() ** 2 * fit.counts.sum() > fit.features.shape[1] * (1 + 1e-9):
        return all_largest(variances)
    return fit.greedy(first_largest(-fit.indexes))


def lin_gap_e(fit, delta):
    level = np.log((1 + np.log(fit.counts.sum())) / delta)
    bounds = np.sqrt(2 * level * fit.pair_variances) - fit.gaps
    return fit.greedy(fit.rivals[bounds[fit.rivals].argmax()])
