// Package nearest helps someone who mistyped a name.
package nearest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/xrash/smetrics"
)

const (
	longestName = 100
	listed      = 8
)

// Name returns the choice that typed is most likely a slip for, or "".
func Name(typed string, choices []string) string {
	if len(typed) > longestName {
		return ""
	}
	best, bestScore := "", 0.78
	for _, choice := range choices {
		score := smetrics.JaroWinkler(strings.ToLower(typed), strings.ToLower(choice), 0.7, 4)
		// Jaro-Winkler is harsh on one wrong letter in a very short name.
		if len(typed) > 1 && len(choice) <= longestName && smetrics.WagnerFischer(typed, choice, 1, 1, 1) == 1 {
			score = max(score, 0.8)
		}
		if score > bestScore {
			best, bestScore = choice, score
		}
	}
	return best
}

// Slip is stricter than Name: it is for a word that may well be meant as it stands.
func Slip(typed string, choices []string) string {
	plain := strings.ToLower(strings.ReplaceAll(typed, "_", ""))
	for _, choice := range choices {
		lower := strings.ToLower(choice)
		if len(plain) > longestName || typed == choice {
			return ""
		}
		// Counting a changed letter as two makes swapped neighbours cost the same.
		distance := smetrics.WagnerFischer(plain, lower, 1, 1, 2)
		if distance == 0 || distance <= 2 && len(plain) > 5 || distance == 1 && len(lower) > 5 || distance == 2 && sameLetters(plain, lower) {
			return choice
		}
	}
	return ""
}

func sameLetters(a, b string) bool {
	return slices.Equal(slices.Sorted(slices.Values([]byte(a))), slices.Sorted(slices.Values([]byte(b))))
}

// Hint ends a sentence about an unknown name: with the nearest choice, or else with the first few.
func Hint(typed string, choices []string) string {
	if name := Name(typed, choices); name != "" {
		return fmt.Sprintf("; did you mean %q?", name)
	}
	if len(choices) == 0 {
		return ""
	}
	quoted := make([]string, 0, listed+1)
	for _, choice := range choices[:min(len(choices), listed)] {
		quoted = append(quoted, fmt.Sprintf("%q", choice))
	}
	if len(choices) > listed {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(choices)-listed))
	}
	return "; choose from " + strings.Join(quoted, ", ")
}
