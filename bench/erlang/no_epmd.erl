%% Stands in for epmd: the node n20001@localhost listens on port 20001 of loopback.
-module(no_epmd).

-export([start_link/0, register_node/3, listen_port_please/2, port_please/2, address_please/3, names/1]).

-define(PROTOCOL, 6).

start_link() -> ignore.

register_node(_Name, _Port, _Driver) -> {ok, 1}.

listen_port_please(Name, _Host) -> {ok, port(Name)}.

port_please(Name, _Address) -> {port, port(Name), ?PROTOCOL}.

address_please(_Name, _Host, _Family) -> {ok, {127, 0, 0, 1}}.

names(_Host) -> {error, address}.

port(Name) when is_atom(Name) -> port(atom_to_list(Name));
port("n" ++ Digits) -> list_to_integer(Digits).
