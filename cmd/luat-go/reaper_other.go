//go:build !linux

package main

func reapAsFirstProcess() {}
