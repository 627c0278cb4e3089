package crdt

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/Masterminds/semver/v3"
)

// Version is a semantic version without build metadata. The zero value is 0.0.0.
// Two versions are == exactly when Compare returns 0, so a Version can be a map key.
type Version struct {
	major, minor, patch uint64
	prerelease          string
}

// ParseVersion reads a version as people write it: "1.0.0", "2.0.0-rc.1", "v1.2", "2026.01.05".
// Missing parts are 0, and build metadata is dropped.
func ParseVersion(text string) (Version, error) {
	// Manifests are full of versions in the strict form, which is much quicker to read.
	parsed, err := semver.StrictNewVersion(text)
	if err != nil {
		parsed, err = semver.NewVersion(strings.TrimSpace(text))
	}
	if err == nil {
		version := Version{parsed.Major(), parsed.Minor(), parsed.Patch(), parsed.Prerelease()}
		// Filling in missing parts must not make a text that is too long to read back.
		if len(version.String()) <= semver.MaxVersionLen {
			return version, nil
		}
	}
	return Version{}, fmt.Errorf(`version %.64q is not a version; write it like "1.0.0"`, text)
}

// Major returns the first number, which rises with an incompatible change.
func (v Version) Major() uint64 { return v.major }

// Minor returns the second number.
func (v Version) Minor() uint64 { return v.minor }

// Patch returns the third number.
func (v Version) Patch() uint64 { return v.patch }

// Prerelease returns what follows the hyphen, or "".
func (v Version) Prerelease() string { return v.prerelease }

// Core returns v without its prerelease.
func (v Version) Core() Version { return Version{v.major, v.minor, v.patch, ""} }

// IsZero reports whether v is 0.0.0. Encoders that omit empty fields rely on it.
func (v Version) IsZero() bool { return v == Version{} }

// Compare returns -1, 0 or +1 as v is lower than, equal to or higher than other.
// A prerelease is lower than its core.
func (v Version) Compare(other Version) int {
	core := cmp.Or(cmp.Compare(v.major, other.major), cmp.Compare(v.minor, other.minor), cmp.Compare(v.patch, other.patch))
	if core != 0 || v.prerelease == other.prerelease {
		return core
	}
	return semver.New(0, 0, 0, v.prerelease, "").Compare(semver.New(0, 0, 0, other.prerelease, ""))
}

// String returns the version in full, such as "1.2.0" or "2.0.0-rc.1".
func (v Version) String() string {
	text := strconv.AppendUint(make([]byte, 0, 32), v.major, 10)
	text = strconv.AppendUint(append(text, '.'), v.minor, 10)
	text = strconv.AppendUint(append(text, '.'), v.patch, 10)
	if v.prerelease != "" {
		text = append(append(text, '-'), v.prerelease...)
	}
	return string(text)
}

// MarshalText implements [encoding.TextMarshaler].
func (v Version) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler]. It accepts what [ParseVersion] does.
func (v *Version) UnmarshalText(text []byte) error {
	parsed, err := ParseVersion(string(text))
	if err == nil {
		*v = parsed
	}
	return err
}
