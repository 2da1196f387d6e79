"""The words by which columns and cells are recognised, and the ways in which a number may be written."""

import re
import unicodedata

from bai_gym.support.units import split_time, time_unit


def key(name: str) -> str:
    """A name without its case and spacing, so that 'Somewhat Funny ' matches 'somewhat_funny'."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def stem(name: str) -> str:
    """The key without a unit or a final 'id' or 'name': 'Latency (ms)' gives 'latency', 'arm_id' gives 'arm'."""
    return re.sub(r" ?[(\[][^(\[]*[)\]]$| (id|name|ms|s|sec|seconds|usd|eur)$", "", key(name))


def tokens(name: str) -> list[str]:
    """The words and numbers of a name: 'split0_testScore' gives 'split', '0', 'test' and 'score'."""
    return re.findall(r"\d+|[^\W\d]+", key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def header_unit(name: str) -> str:
    """The unit of time in a name such as 'Latency (ms)', 'wall_seconds' or 'ns/op'; "" if there is none.

    A last word 'min' may be a minimum, and a unit after 'per' or '/' belongs to a rate.
    """
    parts = [part for part in tokens(name.removesuffix("/op")) if part not in MEAN]
    if not parts or "/" in name.removesuffix("/op") or "per" in parts or (len(parts) == 1 == len(parts[0])):
        return ""
    if parts[-1] in ("min", "h", "hr", "us", "s", "second") and not (name.endswith((")", "]")) or TIME & set(parts)):
        return ""
    return "" if parts[-1] == "min" and not name.endswith((")", "]")) else time_unit(parts[-1]) or ""


def names_a_cost(name: str) -> bool:
    """Whether a header names a time, a size, or anything else of which less is usually better, but not a rate."""
    measured, _, per = " ".join(tokens(name.replace("/", " per "))).partition(" per ")
    if time_unit(per):
        return False
    return bool((TIME | COST) & set(measured.split()) or header_unit(name) or _COST_PATTERN.search(key(name)))


def names_a_result(name: str) -> bool:
    """Whether a header names something that is measured to compare arms, such as a score or a cost."""
    known = (REWARD | SUCCESSES | MONEY | {"points"}) & set(tokens(name))
    return bool(known or stem(name) in METRIC or MEASURE_NAME.match(key(name)) or names_a_cost(name))


def _ranked(text: str) -> tuple[str, ...]:
    return tuple(map(key, text.split()))


def _words(text: str) -> frozenset[str]:
    return frozenset(_ranked(text))


ARM = _words("""arm variant variation treatment group condition option alternative candidate action
    headline caption model system algorithm method policy agent strategy config configuration""")
CONTROL = _words("control baseline placebo original")
LABEL = _words("name label title item version")
REWARD = _words("""reward score value outcome result rating response return payoff latency duration
    revenue accuracy acc loss yield measurement converted clicked success""")
SUCCESSES = _words("successes success clicks conversions converted wins hits purchases orders signups opens passed")
TRIALS = _words("trials impressions visitors visits views users sessions attempts games pulls samples sent n total")
INDEX = _words("""# id index idx row no no. nr number rank trial run rep repeat replicate seed fold round step epoch
    episode iteration sample obs observation subject participant user topic query qid task day week month year
    time unnamed:_0 index_level_0""")
DATE = _words("date datetime timestamp created_at")
REMARK = _words("note notes comment comments remark remarks")
SUM = _words("total totals sum grand_total overall all gesamt summe somme totale totaal итого 合計 合计")
MEAN = _words("mean average avg mittelwert moyenne")
MEASURE = _words("metric measure scorer statistic quantity")  # columns that say what a row's number is
MEASURE_NAME = re.compile(
    r"(?:(?:train|val|test) )?(accuracy|loss|precision|recall|f1|auc|bleu|rouge|perplexity|latency|throughput|map|ndcg"
    r"|bpref|rprec|recip rank|p \d+)\b"
)
STATUS = _words("""complete completed finished done ok success succeeded terminated fail failed failure error errored
    crashed killed pruned running waiting pending timeout cancelled canceled""")
MISSED = _words("fail failed failure")
FAILED = MISSED | _words("error errored exception crash crashed killed aborted timeout timed_out timedout oom ko")
STATUS_COLUMN = _words("status state outcome result")
HTTP_STATUS = _words(
    "status status_code http resp_code response_code response_status http_status http_code http_status_code"
)
EXIT_CODE = _words("exit_code exit_codes exitcode exit_status returncode return_code retcode error_code errno")
ERROR_MESSAGE = _words("error errors err exception traceback error_message error_msg failure_message failure_reason")
FAILURE_FLAG = FAILED - {"ko"} | _words("err is_error has_error is_failed is_timeout")
SUCCESS_FLAG = _words("success successful succeeded is_success ok is_ok expected_response")
LAST_FLAG = _words("ok succeeded failed crashed")  # these also count at the end of a header, as in 'new_ok'
AXIS = _words("""step steps timestep timesteps frame frames epoch epochs iteration iterations iter episode episodes
    tokens samples examples time timestamp elapsed walltime size length""")
LOAD = _words("x n threads workers processes cores clients users concurrency runtime")  # an axis, or the name of an arm
UNIT = _words("unit units uom")
DOUBTFUL_UNITS = _words("s us min h gb")
OTHER_UNITS = _words("bytes kb mb gb tb kib mib gib tib usd eur gbp jpy inr cents % $ € £ ¥ mm cm km mg kg lb")
GAIN = SUCCESS_FLAG | _words("passed correct is_correct exact_match accuracy acc")
MONEY = _words("revenue spend spent price amount cost value sales profit total")
FILE, ROW = "file", "row"  # what --arm, --by and --per may name although no column does

# These are consulted only where the words above do not settle a column's part.
NAMES = _ranked("run_name name fullname command cmd benchmark params parameters label variante")
SETTINGS = _words("params parameters n_resources")
METRIC = _words("real_time wall_time elapsed elapsed_time exact_match correct is_correct pass@1 umsatz")
TIME = _words("time times timing timings latency latencies duration durations elapsed runtime runtimes seconds")
COST = _words("""cost costs loss error errors failures crashes wall cpu delay wait memory rss allocs cycles perplexity
    rmse mse mae wer regret took lag rtt ttfb ttft ping overhead pause walltime cputime ns ms msec millis
    size sizes byte bytes kb mb gb tb kib mib gib tib kilobytes megabytes gigabytes mem ram vram heap maxrss footprint
    alloc allocated allocations instructions wallclock downtime jitter ttlb tpot itl lcp fcp
    zeit laufzeit dauer speicher temps durée mémoire tiempo duración memoria tempo durata tijd время 耗时 时间 時間""")
_COST_PATTERN = re.compile(r"\bp\(?(50|75|9\d+)\b|\b(50|75|9\d)th\b|\bb/op$")  # a percentile such as p99; Go's bytes
SAMPLES = _words("rewards scores values samples results returns data measurements observations outcomes ratings")
ITEM = _words("""problem question doc document example instance input case test_case dataset task query qid topic
    seed fold split""")
PERIOD = _words("""day week month quarter year hour period date tag woche kw monat datum jour semaine mois dia día
    semana mes fecha giorno settimana dag день неделя дата 日 週 周 日付 日期""")
FOLD = _words("fold split cv")
REPEAT = FOLD | _words("""run rep repeat repetition replicate trial seed sample round iteration iter episode try
    attempt obs observation lauf versuch messung essai r t""")
PLACE = (REPEAT | _words("row position")) - _words("r t")
BLOCK = ITEM | PERIOD | _words("item segment block batch cohort round run rep repeat replicate subject participant")
OUTCOME = _words("status state error outcome result verdict response answer output prediction resps reason")
EXPOSURE = _words("""visitors visits users sessions impressions views pageviews exposures exposure customers recipients
    traffic units n count trials requests uniques players accounts installs sent besucher besuche nutzer sitzungen
    aufrufe anzahl visiteurs visites utilisateurs visitantes visitas usuarios usuários sesiones visitatori utenti
    bezoekers посетители пользователи визиты показы 訪問者数 访客数""")
RATE = _words("mean average avg median rate ratio share percent pct per accuracy acc rating ctr cvr arpu rpv aov")
LENGTH = _words("length len l steps timesteps frames tokens bytes size iterations epochs")  # of one trial, not units

# In order of preference: a benchmark's `iterations` may be the loops within each of its `rounds`.
COUNT = _ranked("""n count nobs rounds repetitions sample_size samples runs observations trials episodes seeds users
    visitors sessions anzahl effectif size len iterations""")
STATISTICS = {
    "squares": _words(
        "sum_of_squares sum_squares sum_squared sum_sq sumsq sum_sqr ssq ss squares squared sq quadratsumme"
    ),
    "sd": _words(
        "standard_deviation std_deviation std_dev st_dev stddev stdev std sd standardabweichung écart_type ecart_type"
    ),
    "se": _words("std_error_mean standard_error std_error std_err stderr sem se standardfehler"),
    "variance": _words("variance var varianz"),
    "mean": MEAN | _words("media promedio"),
    "sum": _words("sum total subtotal summe somme"),
}
SPREADS = ("sd", "variance", "se")
OTHER_STATISTICS = _words("median min max minimum maximum cv iqr mad range geomean rms bigo")
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "\\n", "-", "--", "–", "—", "."})
TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}

LEVELS = (  # never assumed, but offered as an example of --levels
    dict.fromkeys(_words("c correct right pass passed win won success ok y good"), 1.0)
    | dict.fromkeys(_words("p partial draw tie"), 0.5)
    | dict.fromkeys(_words("i n incorrect wrong fail failed failure loss lost bad"), 0.0)
)

_MINUTES_AND_SECONDS = re.compile(r"(?:(\d{1,9}) ?h ?)?(\d{1,9}) ?m(?:in)? ?([\d.,]+) ?s")
_WRITTEN_NUMBER = re.compile(
    r"([+-]?) ?([$€£¥₹]?) ?([+-]?)([\d.,](?:[\d.,' ]*[\d.,])?)(?:e([+-]?\d{1,4}))? ?([%$€£¥₹]?)"
)
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{group}' ])(?:\d{{2,3}}\2)*\d{{3}})(?:[{mark}](\d*))?")
    for mark, group in (".,", ",.")
}
_PLAIN = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_IDENTIFIER = re.compile(r"0\d+")
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?\b|\d{4}-\d\d(-\d\dT|$)|\d\d?[-/.]\d\d?[-/.]\d{2,4}\b|\d\d?:\d\d"
    r"|(\d\d?[ -])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?[ .,-]+\d",
    re.IGNORECASE,
)
_LONGEST = 400


def parse(text: str, mark: str) -> tuple[float, str] | None:
    """The value and its unit ('%', a currency sign or ''), or None if this is no number with that decimal mark."""
    if not text.isascii():
        wide = "".join(unicodedata.normalize("NFKC", char) if char >= "\uff00" else char for char in text)
        text = " ".join(wide.replace("−", "-").replace("–", "-").replace("’", "'").split())
    text = text.lower()
    if text in TRUTH:
        return TRUTH[text], ""
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    written = _WRITTEN_NUMBER.fullmatch(text) if len(text) <= _LONGEST else None
    if not written:
        return None
    sign, before, late_sign, body, exponent, after = written.groups()
    digits = _DIGITS[mark].fullmatch(body)
    if not digits or not (digits[1] or digits[3]) or (sign and late_sign) or (before and after):
        return None
    whole = digits[1].replace(digits[2], "") if digits[2] else digits[1]
    power = int(exponent or 0) - (2 if after == "%" else 0)
    return float(f"{sign or late_sign}{whole}.{digits[3] or ''}e{power}"), before or after


def parse_either(text: str) -> tuple[float, str] | None:
    """As ``parse``, with a decimal point or, failing that, a decimal comma."""
    return parse(text, ".") or parse(text, ",")


def is_number(text: str) -> bool:
    """Whether a cell looks like a measurement. '007' does not: it is taken for a name."""
    if _PLAIN.fullmatch(text):
        return True
    return not is_identifier(text) and bool(parse_either(text))


def time_parts(text: str) -> tuple[str, str, int] | None:
    """A time's number, its unit and any whole seconds before it: '1m2.5s' gives '2.5', 's' and 60. None if no time."""
    if len(text) > _LONGEST:
        return None
    if found := _MINUTES_AND_SECONDS.fullmatch(text):
        return found[3], "s", 3600 * int(found[1] or 0) + 60 * int(found[2])
    parts = split_time(text)
    return (*parts, 0) if parts and parse_either(parts[0]) else None


def is_identifier(text: str) -> bool:
    """Whether a cell is digits with a leading zero."""
    return bool(_IDENTIFIER.fullmatch(text))


def is_missing(text: str) -> bool:
    """Whether a cell is empty or says that it has no value."""
    return text.lower() in MISSING


def is_date(text: str) -> bool:
    """Whether a cell starts with a date or a time of day."""
    return bool(_DATE.match(text))
