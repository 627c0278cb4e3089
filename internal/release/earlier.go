package release

import "slices"

// Before returns the releases that the whole fleet was given before target, the newest first.
// It leaves out those that were rolled back, and those that a revoked publisher may have signed.
func (r *Release) Before(target Target) (earlier []Target) {
	entries := r.standing()
	if at := slices.IndexFunc(entries, Entry{Target: target}.sameTarget); at >= 0 {
		entries = entries[:at]
	}
	for _, entry := range slices.Backward(entries) {
		if entry.Version.Compare(target.Version) <= 0 && entry.Generation == r.Generation {
			earlier = append(earlier, entry.Target)
		}
	}
	return earlier
}
