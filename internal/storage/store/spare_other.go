//go:build !linux

package store

func sharedMemory(string, bool) string { return "" }

func mayExecute(string) bool { return true }
