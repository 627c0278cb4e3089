package main

import (
	"math"
	"slices"
	"strconv"
)

// series is the samples of one figure on one side, and their summary.
type series struct {
	Median  float64   `json:"median"`
	Low     float64   `json:"first_quartile"`
	High    float64   `json:"third_quartile"`
	Samples []float64 `json:"samples"`
}

func summarize(samples []float64) series {
	if len(samples) == 0 {
		return series{}
	}
	return series{quantile(samples, 0.5), quantile(samples, 0.25), quantile(samples, 0.75), samples}
}

// quantile interpolates between the two nearest samples, of which there must be at least one.
func quantile(samples []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	at := q * float64(len(sorted)-1)
	below, above := sorted[int(math.Floor(at))], sorted[int(math.Ceil(at))]
	return below + (above-below)*(at-math.Floor(at))
}

// ratios divides each sample by the one that was taken in the same round.
func ratios(as, bs []float64) (quotients []float64) {
	for i, a := range as {
		quotients = append(quotients, a/bs[i])
	}
	return quotients
}

const megabyte, mebibyte = 1_000_000, 1 << 20

// unit is what a row's samples count.
type unit string

const (
	seconds        unit = "seconds"
	bytesInMemory  unit = "bytes of memory"
	bytesOnWire    unit = "bytes"
	bytesPerSecond unit = "bytes per second"
	cores          unit = "cores"
	share          unit = "share"
	number         unit = "number"
)

// scale returns the multiple of u in which value reads best, and what follows a number of those.
func (u unit) scale(value float64) (factor float64, suffix string) {
	switch u {
	case seconds:
		return largestBelow(value, 1e-9, " ns", " µs", " ms", " s")
	case bytesOnWire:
		return largestBelow(value, 1, " B", " KB", " MB", " GB")
	case bytesPerSecond:
		return largestBelow(value, 1, " B/s", " KB/s", " MB/s")
	case bytesInMemory:
		return mebibyte, " MiB"
	case cores:
		return 0.01, "% of a core"
	case share:
		return 0.01, "%"
	}
	return 1, ""
}

// largestBelow picks among multiples that rise by thousands from factor.
func largestBelow(value, factor float64, suffixes ...string) (float64, string) {
	for ; len(suffixes) > 1 && value >= 999.5*factor; suffixes = suffixes[1:] {
		factor *= 1000
	}
	return factor, suffixes[0]
}

func (u unit) format(value float64) string {
	factor, suffix := u.scale(value)
	return threeDigits(value/factor) + suffix
}

func threeDigits(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'e', 2, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// format gives the median, and the quartiles in the same multiple.
func (s series) format(u unit) string {
	text := u.format(s.Median)
	if factor, _ := u.scale(s.Median); len(s.Samples) > 1 {
		text += " (" + threeDigits(s.Low/factor) + "–" + threeDigits(s.High/factor) + ")"
	}
	return text
}
