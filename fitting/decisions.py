"""Fit the decisions that rest on a few measures, and write their weights. `python -m fitting.decisions PHOTOS`

Each is reported on cases that neither it nor the networks were fitted on. One that is given no cases stays.
"""

import itertools
import json
from functools import partial

import numpy as np

from mptv_cli.files import atomic
from mptv_cli.image.frame import Frame
from mptv_cli.psf.blind import auto, moving
from mptv_cli.psf.evidence import blur_map, judge, light, network
from mptv_cli.psf.evidence.regression import chance, load
from mptv_cli.psf.given import correction

from . import regression, results, store
from .camera import shots

MAPPED, PIECE = 320, 100  # pixels a side of the pictures that are sharp or not, and how many make a piece
WORST, DECISIVE = -1.5, 3.0  # dB: all harm beyond the first ranks alike, and no pair counts for more than the second
UNFAMILIAR = 0.3  # weight of each case with the map of another: on a strange picture the solves must overrule it
BINS = (0, 0.1, 0.3, 0.5, 0.8, 0.95, 1)


def save(name, model):
    atomic.write_text(network.WEIGHTS / f"{name}.json", json.dumps(model) + "\n")
    return model


def split(cases):
    return [case for case in cases if not case["held_out"]], [case for case in cases if case["held_out"]]


def mapped(photos, number):
    """Pictures of which half are sharp, each with its map's measures."""
    cases, held_out = [], number % results.HELD_OUT == 0
    for index in range(PIECE):
        kinds = shots.BLURS | {"none": 0.55, "portrait": 0.2, "subject": 0.15}
        shot = shots.shoot([3, number, index], MAPPED, photos, held_out, kinds=kinds)
        frame = Frame(shot.image)
        measures = blur_map.measures(blur_map.survey(frame.read, frame.whole)[1])
        cases.append({"held_out": held_out, "blur": shot.blur, "measures": measures})
    return cases


def fit_blurred(cases):
    """Is a picture blurred all over? Has a part of it moved?"""
    known, held = split(cases)
    questions = (
        ("blurred", set(shots.BLURS) - {*shots.SHARP, "subject"}, auto.WORTH_A_SEARCH),
        ("moving", {"subject"}, moving.LIKELY),
    )
    for name, kinds, least in questions:
        model = regression.classifier([c["measures"] for c in known], [c["blur"] in kinds for c in known], hidden=4)
        taken = regression.odds(save(name, model), [case["measures"] for case in held]) > least
        each = {kind: taken[[case["blur"] == kind for case in held]] for kind in shots.BLURS}
        print(f"taken for {name}:", ", ".join(f"{kind} {some.sum()} of {len(some)}" for kind, some in each.items()))


def _decoding(case):
    """The decibels that solving in linear light wins."""
    return case["trials"][1]["gain"] - case["trials"][0]["gain"]


def _costs(cases):
    """The decibels that the wrong light would cost such a case, by a linear fit."""

    def terms(case):
        variation, clipped = case["light"]["variation"], case["sight"]["clipped"]
        shown = [1, variation, clipped, clipped * variation, case["sight"]["noise"], case["scene"] == "night"]
        return np.outer([case["linear"], not case["linear"]], shown).ravel()

    lost = [np.clip(_decoding(case) * (1 if case["linear"] else -1), -DECISIVE, 4 * DECISIVE) for case in cases]
    rows = np.array(list(map(terms, cases)))
    return np.maximum(rows @ np.linalg.lstsq(rows, lost)[0], 0.1)


def fit_light(cases):
    """Was a picture blurred in linear light? The last model asks which light gives the better picture."""
    (known, held), odds = split(cases), []
    costs, others = _costs(known), np.random.default_rng(0).permutation(known)
    for name, measures in (
        ("light_at_sight", lambda c: c["sight"]),
        ("light", lambda c: c["sight"] | c["light"]),
        (
            "light_by_trial",
            lambda c: c["sight"] | c["light"] | verdict_on(c["trials"][1]).over(verdict_on(c["trials"][0])),
        ),
    ):
        labels = np.array([case["linear"] for case in known])
        if name == "light_by_trial":
            leads = np.array(list(map(_decoding, known)))
            labels, costs = leads > 0, np.minimum(np.abs(leads), 2 * DECISIVE)
        rows = list(map(measures, known))
        misled = [
            row | {k: v for k, v in other["sight"].items() if "map" in k}
            for row, other in zip(rows, others, strict=True)
        ]
        weights = np.concatenate([costs, UNFAMILIAR * costs * (name != "light_at_sight")])
        model = regression.classifier(rows + misled, np.tile(labels, 2), weights, hidden=6, ridge=0.002)
        odds.append(regression.odds(save(name, model), list(map(measures, held))))
    truth, lead = np.array([[case["linear"], _decoding(case)] for case in held]).T
    chosen = np.array([light.is_open(first, case["sight"]) for first, case in zip(odds[0], held, strict=True)]) & (
        np.where(np.abs(odds[1]) < light.SURE, odds[2], odds[1]) > 0
    )
    lost = (truth - chosen) * lead
    print(
        f"light: right in {np.mean(chosen == truth):.0%} of {len(held)}; "
        f"{lost.mean():.2f} dB below the true light, and over 1 dB in {np.mean(lost > 1):.1%}"
    )


def verdict_on(result):
    if "verdict" not in result:
        result["verdict"] = judge.compare(result["before"], result["after"])
    return result["verdict"]


def _ranker(groups):
    """From each picture's rows and their gains."""
    rows, pairs, leads = [], [], []
    for measures, gains in groups:
        gains = np.maximum(gains, WORST)
        better, worse = np.nonzero(gains[:, None] > gains)
        pairs += zip(len(rows) + better, len(rows) + worse, strict=True)
        leads += list(np.minimum(gains[better] - gains[worse], DECISIVE))
        rows += measures
    return regression.fit(rows, pairs, leads)


def _all_measures(case):
    """Of each entry of a search, and last of no blur."""
    alone = case["alone"] | dict.fromkeys(("before", "after"), case["entries"][0]["before"])
    return [entry["evidence"] | verdict_on(entry).measures() for entry in [*case["entries"], alone]]


def fit_ranks(cases):
    """One score from a kernel's fit alone, and one from all that is known of a candidate."""

    def by_fit(case):
        entries = [*case["entries"], case["alone"]]
        return [{k[4:]: v for k, v in entry["evidence"].items() if k.startswith("fit_")} for entry in entries]

    def gains(case):
        return np.array([*(entry["gain"] for entry in case["entries"]), 0])

    known, held = split([case for case in cases if "entries" in case])
    for name, measures in (("fit", by_fit), ("rank", _all_measures)):
        model = _ranker((measures(case), gains(case)) for case in known)
        if name == "fit":  # it is used on the measures themselves, not on their differences, so none may be capped
            model["direct"][:-1] = [
                round(100 * w / d, 2) for w, d in zip(model["direct"], model["deviation"], strict=False)
            ]
            model["deviation"] = [100] * len(model["names"])
        chosen = [gains(case)[regression.odds(model, measures(case))[:-1].argmax()] for case in held]
        best = np.mean([gains(case).max() for case in held])
        print(
            f"{name}: of {len(held)} pictures' candidates the first gains "
            f"{np.mean(np.maximum(chosen, 0)):.2f} dB, and the best {best:.2f}"
        )
        save(name, model)


def blended(result, shares):
    """The decibels that are won with these shares of a result."""
    cells = network.block_means(result["errors"], network.CELL // results.BLOCK)
    old, new, change = *cells, verdict_on(result).change
    mixed = (1 - shares) * old + shares * new - shares * (1 - shares) * change
    return 10 * np.log10((old.mean() + judge.LEAST_ERROR) / (max(mixed.mean(), 0) + judge.LEAST_ERROR))


def fit_confidence(streams):
    """The judge is too sure of the results that it was trained on, so this takes half of the others."""
    halves = [], []
    for stream, cases in streams.items():
        for number, case in enumerate(split(cases)[1]):
            for kind, result in [(key, each) for key in ("trials", "finished") for each in case.get(key, [])]:
                verdict = verdict_on(result)
                shares = (
                    1.0 if stream in ("given", "lit") or (stream == "guessed" and number % 4 < 2) else verdict.shares
                )
                if verdict.measures(shares)["used"] > 0.01:
                    halves[number % 2].append((verdict.measures(shares), blended(result, shares), kind == "finished"))

    def fitted(rows):
        measures, gains, whole = zip(*rows, strict=True)
        return regression.classifier(measures, np.array(gains) > 0, 1 + 2 * np.array(whole))

    sure = np.concatenate(
        [chance(regression.odds(fitted(a), [row[0] for row in b])) for a, b in (halves, halves[::-1])]
    )
    gains = np.array([row[1] for row in halves[1] + halves[0]])
    print("| Confidence | Results | Better than the input | Worse by over 0.3 dB | Mean gain |\n|---|---|---|---|---|")
    for low, high in itertools.pairwise(BINS):
        if len(some := gains[(sure > low) & (sure <= high)]):
            print(
                f"| {low} to {high} | {len(some)} | {np.mean(some > 0):.0%} | "
                f"{np.mean(some < -0.3):.1%} | {some.mean():+.1f} |"
            )
    save("confidence", fitted(halves[0] + halves[1]))


def fit_agreement(cases):
    """The confidence in a search's result, from the judge and the rank together."""
    rows, gains = [], []
    for case in (case for case in cases if "entries" in case):
        scores, (result,) = regression.odds(load("rank"), _all_measures(case)), case["finished"]
        verdict = verdict_on(result)
        rows.append(verdict.opinions(verdict.shares, scores[0] - scores[-1]))
        gains.append(blended(result, verdict.shares))
    gains = np.array(gains)
    sure = chance(regression.odds(save("agreement", regression.classifier(rows, gains > 0)), rows))
    warned = sure < judge.LIKELY
    print(f"searches: warned of {warned[gains < -0.3].sum()} of {np.sum(gains < -0.3)} that harm, ", end="")
    print(f"and of {warned[gains > 1].sum()} of {np.sum(gains > 1)} that gain over 1 dB")


def fit_refinement(cases):
    """Whether a given kernel is worth refining, and whether the refined one is then used."""
    cases = [case for case in cases if "signs" in case]
    for case in cases:
        old, new = map(verdict_on, case["trials"])
        case["all"] = case["signs"] | case["lead"] | new.over(old)
        case["won"] = case["finished"][1]["gain"] - case["finished"][0]["gain"]
    known, held = split(cases)
    won, odds = np.array([case["won"] for case in known]), []
    for name, key in (("rough", "signs"), ("refine", "all")):
        model = regression.classifier([c[key] for c in known], won > 0, np.minimum(np.abs(won), DECISIVE), ridge=0.01)
        odds.append(regression.odds(save(name, model), [case[key] for case in held]))
    won, kinds = np.array([case["won"] for case in held]), np.array([case["kind"] for case in held])
    tried = odds[0] >= [correction.worth_trying(case["signs"]) for case in held]
    for kind in ("exact", "rough", "wrong"):
        ours, among = won * (tried & (odds[1] > 0)), kinds == kind
        print(
            f"refining {among.sum()} {kind} kernels: tried for {tried[among].mean():.0%}, "
            f"{ours[among].mean():+.2f} dB; always {won[among].mean():+.2f}, at best {won[among].clip(0).mean():+.2f}"
        )


def main():
    parser = results.parser(__doc__)
    parser.add_argument("--mapped", type=int, default=20, help=f"pieces of {PIECE} pictures")
    options = parser.parse_args()
    if options.mapped:
        made = store.pieces("mapped", partial(mapped, options.photos), options.mapped, options.jobs)
        fit_blurred([case for piece in made for case in piece])
    streams = results.cases(options)
    for stream, fit in (("given", fit_refinement), ("lit", fit_light), ("blind", fit_ranks)):
        if streams[stream]:
            fit(streams[stream])
    if streams["guessed"]:
        fit_confidence(streams)
    if streams["blind"]:
        fit_agreement(streams["blind"])


if __name__ == "__main__":
    main()
