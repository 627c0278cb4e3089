# Turns the output of `go test -v` into a line for each package, and all that failed or skipped tests said.
# It exits with 1 if a test was skipped, or unless as many packages as the variable "packages" says each passed a test.

/^=== (RUN|PAUSE|CONT|NAME) / { test = $3; sub("/.*", "", test); next }
/^ *--- PASS: / { passed += $3 !~ "/" && /^-/; next }
/^ *--- SKIP: / { skipped++ }
/^--- (FAIL|SKIP): / { failed += $2 == "FAIL:"; print; printf "%s", said[$3]; test = ""; next }
/^ +--- SKIP: / { print; printf "%s", said[test]; next }
/^ok  \t/ && passed > before { ran++ }
/^(ok  |FAIL)\t/ { before = passed; if (/^FAIL/) printf "%s", loose; print; fflush(); split("", said); test = loose = ""; next }
/^(PASS|FAIL)$|^\? / { next }
# A panic, a race or a timeout may end a package with no verdict on the test.
/^(panic:|fatal error:|WARNING: DATA RACE|# )/ { test = "" }
test == "" { loose = loose $0 "\n"; next }
{ said[test] = said[test] $0 "\n" }

END {
	printf "%s%d passed, %d failed, %d skipped; %d of %d packages ran and passed\n", loose, passed, failed, skipped, ran, packages
	exit skipped > 0 || ran == 0 || ran != packages
}
