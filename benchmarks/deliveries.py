"""How often a laboratory's delivery gives a wrong result without a word, or a false alarm.

python benchmarks/deliveries.py [--runs 10000] [--first 0] [--list]
python benchmarks/deliveries.py --seed 17 [--keep FOLDER]
"""

import argparse
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # ahead of this file, its namesake

from deliveries import BAD, Outcome, Recipient, judge


def share(count, total):
    return f"{count:,} of {total:,} ({count / max(total, 1):.2%})"


def report(judgements):
    counts = Counter((each.kind, each.outcome) for each in judgements)
    print(f"| Delivery | {' | '.join(outcome.capitalize() for outcome in Outcome)} |")
    print("|---|" + "---:|" * len(Outcome))
    for kind in sorted({kind for kind, _ in counts}, key=lambda k: ("harmless" not in k, k)):
        print(f"| {kind} | {' | '.join(str(counts[kind, outcome]) for outcome in Outcome)} |")
    harmless = [each for each in judgements if each.kind.startswith("harmless")]
    silent = sum(each.outcome is Outcome.SILENT for each in judgements)
    lost, sound = sum(each.lost_shown for each in harmless), sum(each.is_sound for each in harmless)
    alarmed = sum(bool(each.plain_alarms) for each in harmless)
    codes = Counter(code for each in harmless for code in each.plain_alarms)
    ignoring = sum("ignore" in each.asked for each in harmless)
    print(f"\n- Silently wrong: {share(silent, len(judgements))}; the target is 0.")
    print(f'- Sound studies that lose "shown": {share(lost, sound)}; the target is at most 1%.')
    print(
        f"- Plain tables with a reservation from a check of the profiles: "
        f"{share(alarmed, len(harmless))}{''.join(f'; {c} {n}' for c, n in codes.most_common())}."
    )
    print(f"- Harmless deliveries that needed `ignore`: {share(ignoring, len(harmless))}.")


def show(seed, folder):
    recipient, judgement = Recipient(seed, folder or "."), judge(seed)
    delivery = recipient.delivery
    print(recipient.table.head(20).to_string())
    for name in "nca_options", "assess_options", "names_upfront", "through_csv", "round_trip":
        print(f"{name}: {getattr(delivery, name)}")
    print(f"rules: {delivery.study.rules}\nanswers: {recipient.answers}\nasked: {judgement.asked}")
    if folder:
        Path(folder).mkdir(parents=True, exist_ok=True)
        print(f"Wrote {recipient.write()}")
    print(judgement)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    parser.add_argument("--list", action="store_true", help="list the bad ones, with their seeds")
    parser.add_argument("--seed", type=int, help="show this one delivery")
    parser.add_argument("--keep", metavar="FOLDER", help="write that delivery there as CSV")
    given = parser.parse_args()
    if given.seed is not None:
        show(given.seed, given.keep)
        return
    start, seeds = time.perf_counter(), range(given.first, given.first + given.runs)
    with ProcessPoolExecutor(given.workers) as pool:
        judgements = list(pool.map(judge, seeds, chunksize=20))
    report(judgements)
    print(f"\nThis took {time.perf_counter() - start:.0f} s.\n")
    for each in judgements if given.list else ():
        if each.outcome in BAD or each.lost_shown or each.plain_alarms:
            remarks = ['[loses "shown"]'] * each.lost_shown
            remarks += [f"[plain table: {code}]" for code in each.plain_alarms]
            print("-", *remarks, " ".join(str(each).split())[:600])


if __name__ == "__main__":
    main()
