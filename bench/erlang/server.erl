%% The server that is called and upgraded. It is the twin of lua/app.lua.
-module(server).
-behaviour(gen_server).

-export([start/0, init/1, handle_call/3, handle_cast/2, code_change/3]).

-define(VERSION, "1.0.0").

-record(state, {count = 0, entries = #{}}).

start() ->
    %% Off the heap, a long queue costs the garbage collector nothing.
    gen_server:start({local, server}, ?MODULE, [], [{spawn_opt, [{message_queue_data, off_heap}]}]).

init([]) ->
    {ok, #state{}}.

handle_call({add, N}, _From, #state{count = Count} = State) ->
    {reply, Count + N, State#state{count = Count + N}};
handle_call(version, _From, State) ->
    {reply, ?VERSION, State};
handle_call({fill, First, Last}, _From, #state{entries = Entries} = State) ->
    Added = maps:from_list([{<<"key", (integer_to_binary(I))/binary>>, iolist_to_binary(io_lib:format("~90..0b", [I]))}
                            || I <- lists:seq(First, Last)]),
    {reply, Last, State#state{entries = maps:merge(Entries, Added)}};
handle_call(size, _From, State) ->
    {reply, map_size(State#state.entries), State}.

handle_cast({add, N}, #state{count = Count} = State) ->
    {noreply, State#state{count = Count + N}}.

code_change(_OldVersion, State, _Extra) ->
    {ok, State}.
