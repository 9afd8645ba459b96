"""Right answers for the Online Retail data (Chen, Sain and Guo 2012), from another program."""

FILE = "online-retail.csv.gz"
FIELDS = "--visitor-field CustomerID --item-field StockCode --time-field InvoiceDate".split()
EVENTS = {"read": 541_909, "counted": 406_829, "late": 0, "dropped": {"no_visitor": 135_080}}
# visitors, visits, f₁, q, π
ITEMS = {
    "85123A": (858, 2002, 444, 0.779567481, 0.004027840),
    "22423": (887, 1859, 525, 0.770096541, 0.142897017),
    "47566": (708, 1393, 426, 0.733629956, 0.105786426),
    "84879": (679, 1382, 386, 0.728749936, 0.022497846),
    "23084": (450, 803, 269, 0.655146804, 0),
}
SUMMARY = {
    "items": 3684,
    "pairs": 267_615,
    "visits": 394_472,
    "status": {"ok": 2831 - 95, "too_few": 3684 - 2831, "no_repeats": 95},
    "chi_square": {
        "lsd": {"tested": 1101, "not_rejected": 883},
        "lsd-otb": {"tested": 654, "not_rejected": 595},
    },
}
