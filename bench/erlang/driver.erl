%% Runs the timed loops. It reads {Function, Args} terms from standard input, and
%% answers each with "answer: " and a number or a failure. Times are in seconds.
-module(driver).

-export([main/0, connect/1, calls/2, log/3, changes/4, sends/2, fill/2, entries/1, watch/1, longest/0]).
-export([update/4, compile/1, spread/2, upgrade/2, finish/2]).

main() ->
    {ok, _} = server:start(),
    io:format("ready~n"),
    serve().

serve() ->
    case io:read('') of
        {ok, {Function, Args}} ->
            try apply(?MODULE, Function, Args) of
                Number -> io:format("answer: ~w~n", [Number])
            catch
                Class:Reason:Stack -> io:format("answer: ~0p~n", [{Class, Reason, Stack}])
            end,
            serve();
        _ ->
            halt()
    end.

%% The first call to a node opens the connection.
connect(Nodes) ->
    length([gen_server:call({server, Node}, version, infinity) || Node <- Nodes]).

calls(Node, N) ->
    Server = find(Node),
    Before = gen_server:call(Server, {add, 0}),
    {Seconds, After} = timed(fun() -> call_loop(Server, N, Before) end),
    N = After - Before,
    Seconds / N.

call_loop(_Server, 0, Count) -> Count;
call_loop(Server, N, _) -> call_loop(Server, N - 1, gen_server:call(Server, {add, 1}, infinity)).

%% Starts a server of logged.erl.
log(Node, Mode, Path) ->
    {ok, _} = erpc:call(Node, logged, start, [Mode, Path]),
    0.

%% Each of some processes makes N calls to such a server, one at a time.
changes(Node, Mode, N, Callers) ->
    Server = erpc:call(Node, erlang, whereis, [Mode]),
    Before = gen_server:call(Server, {add, 0}, infinity),
    {Seconds, _} = timed(fun() ->
        Running = [spawn_monitor(fun() -> call_loop(Server, N, 0) end) || _ <- lists:seq(1, Callers)],
        [receive {'DOWN', Ref, process, _, Reason} -> normal = Reason end || {_, Ref} <- Running]
    end),
    Total = N * Callers,
    Total = gen_server:call(Server, {add, 0}, infinity) - Before,
    Seconds / Total.

%% The closing call is answered once every message has been handled.
sends(Node, N) ->
    Server = find(Node),
    Before = gen_server:call(Server, {add, 0}),
    {Seconds, After} = timed(fun() -> send_loop(Server, N) end),
    N = After - Before,
    Seconds / N.

send_loop(Server, 0) ->
    gen_server:call(Server, {add, 0}, infinity);
send_loop(Server, N) ->
    gen_server:cast(Server, {add, 1}),
    send_loop(Server, N - 1).

find(local) -> whereis(server);
find(Node) -> erpc:call(Node, erlang, whereis, [server]).

fill(Node, N) -> gen_server:call({server, Node}, {fill, 1, N}, infinity).

entries(Node) -> gen_server:call({server, Node}, size).

update(File, Nodes, Version, Keep) ->
    {Seconds, _} = timed(fun() -> compile(File), spread(Nodes, Keep) end),
    finish(Nodes, Version),
    Seconds.

compile(File) ->
    {ok, server, Binary} = compile:file(File, [binary, return_errors]),
    put(binary, Binary),
    byte_size(Binary).

%% Upgrades the nodes, in parallel, to what compile/1 made.
spread(Nodes, Keep) ->
    [{ok, ok}] = lists:usort(erpc:multicall(Nodes, ?MODULE, upgrade, [get(binary), Keep])),
    length(Nodes).

%% The steps of an appup's update instruction.
upgrade(Binary, Keep) ->
    ok = keep(Binary, Keep),
    ok = sys:suspend(server),
    {module, server} = code:load_binary(server, "server.erl", Binary),
    ok = sys:change_code(server, server, undefined, []),
    ok = sys:resume(server).

%% A node that is to have the module after a restart writes it to a file of its own.
keep(_Binary, memory) ->
    ok;
keep(Binary, disk) ->
    {ok, File} = file:open(atom_to_list(node()) ++ ".beam", [read, write, raw, binary]),
    ok = file:write(File, Binary),
    ok = file:datasync(File),
    file:close(File).

%% Purging the old code can wait, so it is not timed.
finish(Nodes, Version) ->
    [Version] = lists:usort([gen_server:call({server, Node}, version) || Node <- Nodes]),
    [{ok, true}] = lists:usort(erpc:multicall(Nodes, code, soft_purge, [server])),
    length(Nodes).

%% Calls Node without a break, until longest/0.
watch(Node) ->
    Server = find(Node),
    put(watcher, spawn_link(fun() -> watch_loop(Server, 0) end)),
    0.

watch_loop(Server, Longest) ->
    receive
        {stop, From} -> From ! {longest, Longest}
    after 0 ->
        {Seconds, _} = timed(fun() -> gen_server:call(Server, {add, 1}, infinity) end),
        watch_loop(Server, max(Longest, Seconds))
    end.

longest() ->
    erase(watcher) ! {stop, self()},
    receive {longest, Seconds} -> Seconds end.

timed(Fun) ->
    Start = erlang:monotonic_time(nanosecond),
    Result = Fun(),
    {(erlang:monotonic_time(nanosecond) - Start) / 1.0e9, Result}.
