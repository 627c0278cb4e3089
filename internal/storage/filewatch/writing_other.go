//go:build !linux

package filewatch

// hasWriter reports whether some program is known to have the file open for writing. Only Linux tells.
func hasWriter(string) bool { return false }
