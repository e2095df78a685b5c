# A Sidekiq job. Run as a program, it fills two queues.
require "sidekiq"

class Square
  include Sidekiq::Worker

  def perform(queue, number)
    Sidekiq.redis { |redis| redis.rpush("squares:#{queue}", number * number) }
  end
end

if $PROGRAM_NAME == __FILE__
  %w[critical default].each do |queue|
    10.times { |number| Square.set(queue: queue).perform_async(queue, number) }
  end
end
