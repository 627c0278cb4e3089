%% Stands in for epmd: the node n20001_127_0_0_1@localhost listens on port 20001 of 127.0.0.1.
-module(no_epmd).

-export([start_link/0, register_node/3, listen_port_please/2, port_please/2, address_please/3, names/1]).

-define(PROTOCOL, 6).

start_link() -> ignore.

register_node(_Name, _Port, _Driver) -> {ok, 1}.

listen_port_please(Name, _Host) -> {ok, port(Name)}.

port_please(Name, _Address) -> {port, port(Name), ?PROTOCOL}.

address_please(Name, _Host, _Family) -> {ok, list_to_tuple(tl(numbers(Name)))}.

names(_Host) -> {error, address}.

port(Name) -> hd(numbers(Name)).

numbers(Name) when is_atom(Name) -> numbers(atom_to_list(Name));
numbers("n" ++ Text) -> [list_to_integer(Digits) || Digits <- string:split(Text, "_", all)].
