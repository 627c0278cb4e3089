#compdef luat-go
_luat-go() {
  local -a found
  found=(${(f)"$(luat-go __complete -- "${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then
    compadd -a found
  else
    _files
  fi
}
if [[ $funcstack[1] == _luat-go ]]; then
  _luat-go "$@"
else
  compdef _luat-go luat-go
fi
