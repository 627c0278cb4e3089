%% A server that answers a change only once it is in a synced log.
%% With `each` it syncs for every call. With `grouped` it first takes all the calls that wait.
-module(logged).
-behaviour(gen_server).

-export([start/2, init/1, handle_call/3, handle_cast/2, handle_info/2]).

-record(state, {log, count = 0, held = []}).

start(Mode, Path) ->
    gen_server:start({local, Mode}, ?MODULE, {Mode, Path}, []).

init({Mode, Path}) ->
    {ok, Log} = file:open(Path, [append, raw, binary]),
    {ok, {Mode, #state{log = Log}}}.

handle_call({add, N}, From, {Mode, #state{count = Count, held = Held} = State}) ->
    Next = State#state{count = Count + N, held = [{From, Count + N} | Held]},
    case Mode of
        each -> {noreply, {Mode, commit(Next)}};
        %% A timeout of 0 comes once the mailbox is empty.
        grouped -> {noreply, {Mode, Next}, 0}
    end.

handle_info(timeout, {Mode, State}) ->
    {noreply, {Mode, commit(State)}}.

handle_cast(_Request, State) ->
    {noreply, State, 0}.

commit(#state{log = Log, count = Count, held = Held} = State) ->
    ok = file:write(Log, term_to_binary({count, Count})),
    ok = file:datasync(Log),
    [gen_server:reply(From, Reply) || {From, Reply} <- lists:reverse(Held)],
    State#state{held = []}.
