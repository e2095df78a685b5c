#include "naming/lua_names.h"

#include "command/command.h"
#include "command/keys.h"
#include "naming/database.h"
#include "naming/helper_key.h"

/* D is the database and P its prefix. H is the guards' prefix and mark. A helper key is a staged
 * copy, and is used as it is. `known` keeps the stored names that have been worked out. `checks`
 * asks whether the user may use the client's names; on Redis 6, which cannot be asked, `tries` is
 * set instead. */
static const char entering[] =
    "local D,P,H,B,rules,rivals,checks,tries,known,refusal "
    "local "
    "sub,gsub,gmatch,format,unpack,tonumber=string.sub,string.gsub,string.gmatch,string.format,"
    "unpack,tonumber "
    "local function shown(key) if sub(key,1,#P)==P then key=sub(key,#P+1) end "
    "return match(key,'^" DATABASE_MARK "[^}]+}(.*)') or key end "
    "enter=function(keys,arguments,has_context) "
    "D,P,H,rules,rivals,checks,tries,known,refusal='0','',nil,'','',false,false,{} "
    "if not has_context then return end local guards "
    "checks,guards,P,D,rules,rivals=match(arguments[#arguments],'%]%](.)(.)(%S*) "
    "(%d+)([^,]*)(.*)') arguments[#arguments]=nil "
    "tries=checks=='?' checks=tries and rawget(R,'acl_check_cmd') tries=tries and not checks "
    "for i=1,guards+0 do H=match(keys[#keys],'^[^}]*}') keys[#keys]=nil end "
    "for i=1,#keys do local key=keys[i] if not find(key,'^" HELPER_KEY_PREFIX
    "') then keys[i]=shown(key) end known[keys[i]]=key end end "
    "local function failed(reply) return type(reply)=='table' and reply.err end "
    /* Versions write all but plain integers differently. */
    "local function text_of(word) if type(word)~='number' then return word end "
    "local text=format('%.17g',word) "
    "return (text=='0' or find(text,'^%-?[1-9]%d*$')) and text or run('echo',word) end "
    "local function prefix_of(number) number=match(text_of(number),'^-?%d+$') "
    "if not number then return nil,{err='ERR value is not an integer or out of range'} end "
    "return number=='0' and '' or match(PREFIXES,'~'..number..'~....:'),"
    "{err='ERR DB index is out of range'},number end ";

/* As naming/layout.c. `go` runs a command unless one of its names is disputed, or has a mark. */
static const char placing[] =
    "local function mark_of(rules,database,name) if rules=='' then return '' end "
    "if find(rules,' ='..database..'=',1,true) then return '" DATABASE_MARK
    "db'..database..'}' end "
    "if not name or find(name,'^[^{]*{[^}]+}') then return '' end "
    "for pattern,tag in gmatch(rules,' (%^%S*) (%S+)') do local part=match(name,pattern) "
    "if part then return '" DATABASE_MARK
    "'..(tag~='{' and tag or match(part,'^[^}]+') or '-')..'}' end end return '' end "
    "local function stored_in(database,prefix,name) name=text_of(name) "
    "if type(name)~='string' then return name end local mark=mark_of(rules,database,name) "
    "if find(name,'^" DATABASE_MARK "[^}]+}') or find(name,'^~%d+~....:" DATABASE_MARK
    "[^}]+}') then "
    "refusal='ERR the script names a key that is reserved for the proxy' end "
    "if rivals~='' then for rival in gmatch(rivals,',([^,]*)') do "
    "if mark_of(rival,database,name)~=mark then "
    "refusal='ERR the script names a key that is stored under other [keys] rules than this "
    "proxy has; give every proxy the same rules, and run slotwise --apply-rules' end end end "
    "if tries and prefix..mark~='' then local reply=run('exists',name) "
    "if failed(reply) and not find(reply.err,'non local key') then "
    "refusal=find(reply.err,'run this command') and 'ERR on Redis 6, a user with key patterns "
    "needs +exists for a script whose names are mapped' or reply.err end end "
    "return prefix..mark..name end "
    "local function stored(name) local key=known[name] if key then return key end "
    "key=stored_in(D,P,name) if type(name)=='string' and not refusal then known[name]=key end "
    "return key end "
    "local function go(...) if not refusal then return run(...) end "
    "local reply={err=refusal} refusal=nil return reply end ";

/* Sets B, which all the stored names start with. */
static const char seeing[] =
    "local function sees_all(name,...) if rivals~='' then return false end "
    "B=P..mark_of(rules,D) if B~=P then return B==H and name~='flushall' and name~='swapdb' end "
    "local a={...} local pattern=name=='keys' and a[2] "
    "if name=='scan' then for i=3,#a-1,2 do if word(a[i])=='match' then pattern=a[i+1] end end end "
    "local stem=type(pattern)=='string' and match(pattern,'^[^*?[\\\\]*') "
    "B=P..mark_of(rules,D,stem) "
    "if stem and B==H then for closed in gmatch(rules,' (%^%S*) %S+ %+') do "
    "if find(stem,closed) then return true end end end "
    "B=P if find(rules,' ^',1,true) then return false end local state=run('cluster','info') "
    "state=type(state)=='table' and state.verbatim_string and state.verbatim_string.string or "
    "state "
    "return type(state)=='string' and find(state,'cluster_size:1\\r',1,true) end ";

/* Marks the places of the keys in `a`, whose first element is the command's name, with true, and
 * those of SORT's patterns with a number. */
static const char finding[] =
    "local specs={} local function spec_of(name) if specs[name] then return specs[name] end "
    "local _,stop=find(SPECS,' '..name..'=',1,true) specs[name]=stop and "
    "match(SPECS,'^%S*',stop+1) return specs[name] end "
    "local function mark(a,n,spec,places) "
    "for kind,at,step,x,y,keyword in gmatch(spec,'(.),(.-),(.-),(.-),(.-),(.-);') do "
    "at,step,x,y=at+1,step+0,x+0,y+0 local last=0 "
    "if keyword~='' then local way=at<1 and -1 or 1 at=at<1 and n+at or at "
    "while at>1 and at<=n and gsub(word(a[at]),'[^%w-]','_')~=keyword do at=at+way end "
    "at=at>1 and at+1 or n+1 end "
    "if kind=='r' then local rest=n-at+1 "
    "last=x>=0 and at+x or at+(y>1 and (rest-rest%y)/y or rest)+x "
    "elseif kind=='c' then last=at+y+((tonumber(a[at+x]) or 0)-1)*step at=at+y "
    "elseif kind=='x' then at,step=2,1 "
    "while at<=n and word(a[at])~='streams' do at=at+(word(a[at])=='group' and 3 or 1) end "
    "last=at+(n-at)/2 at=at+1 "
    "else at=kind=='s' and 3 or at while at<n do local option=word(a[at]) "
    "if option=='store' or option=='storedist' then at=at+1 places[at]=true "
    "elseif option=='by' or option=='get' then at=at+1 "
    "places[at]=find(word(a[at]),'*',1,true) end at=at+1 end end "
    "if last>0 then for i=at,last<n and last or n,step do places[i]=true end end end end ";

static const char walking[] =
    "local function own(keys) local kept={} for i=1,#keys do local key=keys[i] "
    "local prefix=match(key,'^~%d+~....:') "
    "if (prefix and find(PREFIXES,prefix,1,true) and prefix or '')==P and sub(key,1,#B)==B "
    "and not find(key,'^" HELPER_KEY_PREFIX
    "') then kept[#kept+1]=sub(key,#B+1) end end return kept end "
    "local function walk(name,a,n) "
    "if name=='scan' then for i=3,n-1,2 do "
    "if word(a[i])=='match' then a[i+1]=B..text_of(a[i+1]) end end "
    "local reply=run(unpack(a,1,n)) if not failed(reply) then reply[2]=own(reply[2]) end "
    "return reply end "
    "if name=='keys' and n==2 then local reply=run(name,B..text_of(a[2])) "
    "return failed(reply) and reply or own(reply) end "
    "if name~='dbsize' and name~='randomkey' and name~='flushdb' then return run(unpack(a,1,n)) "
    "end "
    "local keys=run('keys',B=='' and '[~_]*' or B..'*') if failed(keys) then return keys end "
    "if B=='' and #own(keys)==#keys then return run(unpack(a,1,n)) end "
    "if n>2 or n==2 and (name~='flushdb' or not find(word(a[2]),'^a?sync$')) then return "
    "run(unpack(a,1,n)) end "
    "local verdict=name=='flushdb' and run(name,'?') or run(name) "
    "if failed(verdict) and not find(verdict.err,'yntax') then return verdict end "
    "keys=own(B=='' and run('keys','*') or keys) "
    "if name=='dbsize' then return #keys elseif name=='randomkey' then return keys[1] or false end "
    "for i=1,#keys do local reply=run('unlink',B..keys[i]) if failed(reply) then return reply end "
    "end "
    "return {ok='OK'} end ";

/* Where a node may have databases of its own, a script cannot know which are, so it serves these
 * itself. */
static const char crossing[] =
    "local function cross(name,a,n) local at=name=='select' and 2 or name=='move' and 3 "
    "local replace={} for i=4,n do if word(a[i])=='db' and i<n then at=i+1 "
    "elseif i~=at then replace[#replace+1]=a[i] end end "
    "if not at or at>n or name~='copy' and at<n then return end "
    "local prefix,problem,database=prefix_of(a[at]) if not prefix then return problem end "
    "local plain=P=='' and rules=='' and rivals=='' "
    "if (rawget(R,'VALKEY_VERSION_NUM') or 0)>=0x90000 then return plain and run(unpack(a,1,n)) or "
    "{err='ERR on this server, a script whose names are mapped cannot leave its database'} end "
    "if plain or name=='select' then local reply=run(unpack(a,1,n)) "
    "if failed(reply) and not find(reply.err,'cluster mode') and not find(reply.err,'out of "
    "range') "
    "or not failed(reply) and P=='' then return reply end end "
    "if name=='select' then D,P,known,checks=database,prefix,{},rawget(R,'acl_check_cmd') "
    "tries=not checks return {ok='OK'} end "
    "if name=='copy' then return "
    "go(name,stored(a[2]),stored_in(database,prefix,a[3]),unpack(replace)) end "
    "if prefix==P then return {err='ERR source and destination objects are the same'} end "
    "local reply=go('renamenx',stored(a[2]),stored_in(database,prefix,a[2])) "
    "return failed(reply) and find(reply.err,'no such key') and 0 or reply end ";

/* `go_on` is the short way for a command whose first argument is its only key. */
static const char running[] =
    "local function hide(reply) reply.err=gsub(gsub(reply.err,'~%d+~....:',''),'" DATABASE_MARK
    "[^}]+}','') end "
    "local function go_on(given,key,...) local reply=go(given,known[key] or stored(key),...) "
    "if type(reply)=='table' and reply.err then hide(reply) end return reply end "
    "named=function(name,...) "
    "local crosses=name=='select' or name=='move' or name=='copy' "
    "local walks=not crosses and among(WALKS,name) "
    "if P=='' and rules=='' and rivals=='' and not crosses and not walks then return run(...) end "
    "if name=='migrate' then return {err='ERR a script whose names are mapped cannot MIGRATE, as "
    "the key would arrive under its stored name; use DUMP and RESTORE'} end "
    "local a,n={...},select('#',...) "
    "local spec=spec_of(name=='sort_ro' and 'sort' or name) "
    "if spec=='|' then spec=spec_of(name..'|'..word(a[2])) or '' end "
    "if not spec then return name=='' and run(...) or "
    "{err='ERR Unknown '..(rawget(R,'VALKEY_VERSION_NUM') and '' or 'Redis ')..'command called "
    "from script'} end "
    "if checks and spec~='' and not (known[a[2] or '']==a[2] and "
    "find(word(a[2]),'^" HELPER_KEY_PREFIX "')) then local knows,allowed=pcall(checks,...) "
    "if knows and not allowed then "
    "return {err='ERR The user executing the script can\\'t run this command on these keys'} end "
    "end "
    "if walks then return walk(name,a,n) end "
    "local reply=crosses and cross(name,a,n) if reply then return reply end "
    "if spec=='1' and n>1 then return go_on(...) end "
    "local places={} mark(a,n,spec=='1' and '' or spec,places) "
    /* A pattern's names may fall under any rule. With no mark, a node leaves it to
       naming/lua_sort.c. */
    "for i=2,n do if places[i] then local key=stored(a[i]) "
    "a[i]=places[i]==true and key or P..mark_of(rules,D)..a[i] end end "
    "reply=go(unpack(a,1,n)) "
    "if type(reply)~='table' then return reply end "
    "if reply.err then hide(reply) "
    "elseif find(name,'^xread') and reply.map then local map={} "
    "for key,entries in next,reply.map do map[shown(key)]=entries end reply.map=map "
    "elseif find(name,'^xread') then for i=1,#reply do reply[i][1]=shown(reply[i][1]) end "
    "elseif reply[1] and (find(name,'^b[lrz]pop') or find(name,'^b?[lz]mpop$')) then "
    "reply[1]=shown(reply[1]) end return reply end ";

/* Every command whose names can be mapped is listed, so that no other reaches stored ones. */
static void write_specs(struct buffer *out)
{
    for (size_t id = 0; command_by_id(id) != NULL; id++) {
        const struct command *command = command_by_id(id);
        bool has_keys = keys_name_data(command);
        if ((!has_keys && strchr(command->name, '|') != NULL) ||
            (command->flags & (COMMAND_HIDES_KEYS | COMMAND_QUOTES_KEYS)) != 0)
            continue;
        buffer_format(out, " %s=", command->name);
        if ((command->flags & COMMAND_CONTAINER) != 0)
            buffer_append(out, SLICE("|"));
        else if (has_keys && (command->flags & COMMAND_ONE_KEY) != 0)
            buffer_append(out, SLICE("1"));
        else if (has_keys)
            keys_describe(command, out);
    }
}

void lua_names_write(unsigned databases, struct buffer *out)
{
    buffer_append(out, SLICE("local SPECS,PREFIXES=\""));
    write_specs(out);
    buffer_append(out, SLICE("\",\""));
    for (unsigned database = 1; database < databases; database++)
        buffer_append(out, database_prefix_of(database));
    buffer_format(out, "\" %s%s%s%s%s%s%s", entering, placing, seeing, finding, walking, crossing,
                  running);
}
