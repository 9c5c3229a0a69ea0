"""Approximations, written by fit_polynomials.py.

They are spelled out because LLVM will not vectorise around a loop over coefficients. Summing two
polynomials side by side halves the chain of dependent operations.
"""

from numpy import float32

from pricing.numerics.jit import inline


@inline
def exponential(x: float) -> float:
    """e^x. Error 3e-18."""
    square = x * x
    even = 2.76326511328741e-07
    even = even * square + 2.4801485451264055e-05
    even = even * square + 0.0013888888952343797
    even = even * square + 0.04166666666648799
    even = even * square + 0.5000000000000019
    even = even * square + 1.0
    odd = 2.5110046444457486e-08
    odd = odd * square + 2.7557240894691074e-06
    odd = odd * square + 0.00019841269890069431
    odd = odd * square + 0.008333333333319592
    odd = odd * square + 0.1666666666666668
    odd = odd * square + 1.0
    return even + odd * x


@inline
def atanh_ratio(x: float) -> float:
    """2 atanh(s) / s, where x = s². Error 2e-18."""
    square = x * x
    even = 0.153125141119238
    even = even * square + 0.22222197047088985
    even = even * square + 0.3999999999930194
    even = even * square + 2.0
    odd = 0.14809857144897
    odd = odd * square + 0.18183632204378253
    odd = odd * square + 0.2857142876073187
    odd = odd * square + 0.6666666666666765
    return even + odd * x


@inline
def log1p_ratio(x: float32) -> float32:
    """ln(1 + x) / x. Error 2e-07."""
    square = x * x
    even = float32(0.161257166)
    even = even * square + float32(0.199134196)
    even = even * square + float32(0.333346038)
    even = even * square + float32(0.999999968)
    odd = float32(-0.0989306851)
    odd = odd * square + float32(-0.17278629)
    odd = odd * square + float32(-0.249688837)
    odd = odd * square + float32(-0.500003754)
    return even + odd * x


@inline
def sine_ratio(x: float32) -> float32:
    """sin(πy/2) / y, where x = y². Error 7e-09."""
    square = x * x
    even = float32(0.000151671704)
    even = even * square + float32(0.0796899183)
    even = even * square + float32(1.57079632)
    odd = float32(-0.00467414384)
    odd = odd * square + float32(-0.64596376)
    return even + odd * x


@inline
def cosine(x: float32) -> float32:
    """cos(πy/2), where x = y². Error 5e-08."""
    square = x * x
    even = float32(0.000858134467)
    even = even * square + float32(0.253650674)
    even = even * square + float32(0.999999953)
    odd = float32(-0.0208105152)
    odd = odd * square + float32(-1.2336982)
    return even + odd * x


@inline
def quantile_ratio(x: float32) -> float32:
    """N⁻¹((1 + y) / 2) / y, where x = √(2 − ln(1 − y²)) − 3. Error 3e-06."""
    square = x * x
    even = float32(-6.97694218e-05)
    even = even * square + float32(0.000843379931)
    even = even * square + float32(-0.00399183678)
    even = even * square + float32(0.0059245126)
    even = even * square + float32(0.0274008804)
    even = even * square + float32(-0.0323978645)
    even = even * square + float32(3.50692658)
    odd = float32(2.43877356e-05)
    odd = odd * square + float32(-0.000217805027)
    odd = odd * square + float32(0.000329390838)
    odd = odd * square + float32(0.00376773135)
    odd = odd * square + float32(-0.0200127217)
    odd = odd * square + float32(-0.0156695078)
    odd = odd * square + float32(1.58873749)
    return even + odd * x


@inline
def mills(x: float) -> float:
    """Mills' ratio N(−x) / n(x), for x ≥ 0. Relative error 9e-17 up to x = 50."""
    top = 0.9999999999990562
    top = top * x + 26.53058379498499
    top = top * x + 345.4199955499159
    top = top * x + 2852.594454940755
    top = top * x + 16335.715866454304
    top = top * x + 67023.4956456462
    top = top * x + 196996.17512548028
    top = top * x + 401522.8376978719
    top = top * x + 519894.86928588705
    top = top * x + 332698.3403044957
    bottom = 1.0
    bottom = bottom * x + 26.53058379475529
    bottom = bottom * x + 346.4199955746706
    bottom = bottom * x + 2879.125037160048
    bottom = bottom * x + 16679.13592878571
    bottom = bottom * x + 69823.02691541941
    bottom = bottom * x + 212651.09645883943
    bottom = bottom * x + 463105.6613456526
    bottom = bottom * x + 687610.6101437804
    bottom = bottom * x + 626618.4311155492
    bottom = bottom * x + 265454.8691336948
    return top / bottom
